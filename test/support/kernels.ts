/** The setup sectors of a bzImage, and no kernel unless one is given. */
export function imageOf(release: string, bits = 64, payload: Buffer = Buffer.alloc(0)) {
  const image = Buffer.alloc(2048);
  image[0x1f1] = 3;
  image.write('HdrS\x0f\x02', 0x202, 'latin1');
  image.writeUInt16LE(0x200, 0x20e);
  image[0x236] = bits === 64 ? 1 : 0;
  image.write(`${release} (builder) #1`, 0x400);
  image.writeUInt32LE(payload.length, 0x24c);
  return Buffer.concat([image, payload]);
}

/** A 64-bit ELF file that holds nothing but a module's description. */
export function moduleOf(name: string, depends = '', release = '9.9') {
  const names = Buffer.from('\0.modinfo\0');
  const info = Buffer.from(`depends=${depends}\0name=${name}\0vermagic=${release} SMP\0`);
  const headers = Buffer.alloc(3 * 64);
  headers.write('\x7fELF\x02', 'latin1');
  headers.writeUInt32LE(64, 0x28);
  headers.writeUInt16LE(64, 0x3a);
  headers.writeUInt16LE(2, 0x3c);
  for (const [row, nameAt, offset, size] of [
    [64, 0, 192, names.length],
    [128, 1, 192 + names.length, info.length],
  ]) {
    headers.writeUInt32LE(nameAt, row);
    headers.writeUInt32LE(offset, row + 0x18);
    headers.writeUInt32LE(size, row + 0x20);
  }
  return Buffer.concat([headers, names, info]);
}
