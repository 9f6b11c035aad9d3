import { writeFileSync } from 'node:fs';
import { scratchPath } from './served.ts';

/**
 * A disk whose boot sector serves the first serial port. It prints ">" and its second sector's first byte. Then it
 * writes each byte that it gets to that sector, but for "?", and prints the same again, read from the disk.
 */
export function notepadDisk(name = 'a,disk.img', size = 1 << 20) {
  const code = [
    '31c08ed88ec0 8816007e', // xor ax,ax; mov ds,ax; mov es,ax; mov [7E00h],dl
    'b80102 e82500', // show: mov ax,0201h; call disk
    'baf803 b03eee a00080ee', // mov dx,3F8h; out '>'; out [8000h]
    'bafd03 ec a801 74fb', // mov dx,3FDh; wait: in al,dx; test al,1; jz wait
    'baf803 ec 3c3f 74e0', // mov dx,3F8h; in al,dx; cmp al,'?'; je show
    'a20080 b80103 e80200 ebd5', // mov [8000h],al; mov ax,0301h; call disk; jmp show
    'bb0080 b90200 b600 8a16007e cd13 c3', // disk: mov bx,8000h; mov cx,2; mov dh,0; mov dl,[7E00h]; int 13h; ret
  ];
  return bootDisk(code, name, size);
}

/** A disk whose boot sector is this code, in hex. */
export function bootDisk(code: string[], name = 'disk.img', size = 1 << 20) {
  const image = Buffer.alloc(size);
  image.write(code.join('').replaceAll(' ', ''), 'hex');
  image.write('55aa', 510, 'hex');
  image.write('0', 512);
  const path = scratchPath(name);
  writeFileSync(path, image);
  return path;
}
