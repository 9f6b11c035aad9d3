import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parseBoard } from '../../src/server/adapter/spelling.ts';
import { md5 } from '../../scripts/host-services.ts';
import { boards, testDriver, type Guest } from '../../src/index.ts';
import { boot, expectTransfers, keepQueueAwake } from '../support/guests.ts';
import { scratchPath } from '../support/served.ts';

const IN_LINUX = boards.filter(({ pciId }) => !pciId.startsWith('104c')).map(({ name }) => name);
/** With the boards of other tests, these cover each kind of PHY, EEPROM layout and BAR order. */
const REPRESENTATIVE = ['netflex', 'olicom-2325'];

test.each(process.env.ALL_BOARDS ? IN_LINUX : REPRESENTATIVE)(
  'Linux gets a lease and a download on %s',
  (board) =>
    boot({ board, kernel: '6.1' }, async (guest) => {
      expect(await guest.online()).toBe('10.0.2.15');
      expect(await guest.run('cat /sys/class/net/eth0/address')).toBe('52:54:00:54:4c:01');
      if (parseBoard(board).revision < 0x30) await keepQueueAwake(guest);
      await expectTransfers(guest);
    }),
);

const INTERNAL_PHY = boards.filter(({ name, phys }) => IN_LINUX.includes(name) && phys.join() === 'internal');

// In lockstep, since on the host's clock the PHY's interrupt meets Linux's race for DIO_ADR in some runs.
test.each(INTERNAL_PHY.slice(0, process.env.ALL_BOARDS ? undefined : 1))(
  'Linux survives cable pulls on $name',
  async ({ name: board }) => {
    const only = ['cable-pull', 'cable-flap'];
    const report = await testDriver({ kernel: '6.1', board, mode: 'fast', only, artifacts: scratchPath() });
    expect(report.scenarios).toMatchObject(only.map((id) => ({ id, result: 'pass' })));
    expect(report.findings.map(({ id }) => id)).not.toContain('interrupt-storm');
  },
);

test('Linux reads the option ROM through its BAR', () => {
  const rom = scratchPath('rom');
  // The ROM signature and a pointer to the PCIR record. Its code type is not x86, so the firmware leaves it alone.
  const image = Buffer.alloc(2048, 0x5a);
  image.write('55aa04', 'hex');
  image.writeUInt16LE(0x20, 0x18);
  image.write('50434952' + '110e30f1' + '00001800' + '00008002' + '04000000' + '0180', 0x20, 'hex');
  writeFileSync(rom, image);
  return boot({ board: 'netflex', rom }, async (guest) => {
    const checksum = await guest.run('cd /sys/class/net/eth0/device; echo 1 >rom; md5sum <rom');
    expect(checksum).toContain(md5(image));
  });
});

async function reload(guest: Guest, parameters: string) {
  await guest.run(`rmmod tlan && insmod /modules/tlan.ko ${parameters}`);
  expect(await guest.online()).toBe('10.0.2.15');
  await expectTransfers(guest, 1);
  return guest.status().link;
}

test('the driver reloads with speed=, duplex= and aui=1', () =>
  boot({ board: 'olicom-2326', kernel: '6.1' }, async (guest) => {
    expect(await reload(guest, 'speed=100 duplex=1')).toEqual({ speed: 100, fullDuplex: false });
    expect(await reload(guest, 'speed=10 duplex=2')).toEqual({ speed: 10, fullDuplex: true });
    // With a partner that has no 10BASE-T, only AUI can give 10 Mbit/s.
    guest.control('link', 'partner', '100half');
    expect(await reload(guest, 'aui=1')).toEqual({ speed: 10, fullDuplex: false });
  }));
