import { appendFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { InstructionLog } from '../../src/vm/lockstep/linux/instruction-log.ts';
import { scratchPath } from '../support/served.ts';

const trace = (address: number, cpu = 0) =>
  `Trace ${cpu}: 0x7f0000000100 [00000000/ffffffff${address.toString(16)}/0040c2b0/ff020201] \n`;

function readBack(text: string) {
  const path = scratchPath('log');
  const log = new InstructionLog(path, { bits: 64, symbols: { textEnd: 0x83000000 } });
  onTestFinished(() => log.close());
  appendFileSync(path, text);
  const read = [];
  log.read((address, cpu) => read.push([address, cpu]));
  return read;
}

test('an instruction that an interrupt came before did not run, but a call did whose callee QEMU had to rewind', () => {
  const lines = [
    trace(0xc0001000),
    'Stopped execution of TB chain before 0x7f0000000100 [ffffffffc0001000] \n',
    trace(0xc0001000, 1),
    'cpu_io_recompile: rewound execution of TB to ffffffff81072345\n',
    trace(0xc0001005),
  ];
  expect(readBack(lines.join(''))).toEqual([
    [0xc0001000, 1],
    [0xc0001005, 0],
  ]);
});

test('no line is lost where the file is read in pieces', () => {
  const addresses = Array.from({ length: 5000 }, (_, i) => 0xc0000000 + i);
  expect(readBack(addresses.map((address) => trace(address)).join('')).map(([address]) => address)).toEqual(
    addresses,
  );
});
