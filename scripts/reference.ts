import { boards } from '../src/vm/boards.ts';
import { ALL_FAULTS } from '../src/server/control/requests.ts';
import { DP83840A, INTERNAL_PHY, PHY_ADDRESSES, TNETE211 } from '../src/device/board/phy-registers.ts';
import { LIST } from '../src/device/chip/list.ts';
import { barsOf } from '../src/device/chip/pci-config.ts';
import { CHECK_WORD, CONFIG, CheckCode, DIO, HOST, IntType } from '../src/device/chip/registers.ts';
import { RULES } from '../src/observe/rules/rules.ts';
import { barRegisters } from '../src/device/pci/config-space.ts';
import { byOffset, hex, type Register, type RegisterTable } from '../src/device/pci/registers.ts';

const NOTICE = '<!-- Made from the tables in src/ by "npm run docs". -->';

function table(headings: string[], rows: string[][]): string {
  return [headings, headings.map(() => '-'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

function accessOf({ kind, writable, clearable, kept, width }: Register): string {
  const mask = writable === 256 ** width - 1 ? 'RW' : `RW ${hex(writable ?? 0, 2 * width)}h`;
  const access = kind === 'counter' ? 'RC' : clearable ? 'W1C' : writable ? mask : 'R';
  return [access, kind === 'setup' && 'setup', kept && 'kept'].filter(Boolean).join(', ');
}

function meaningOf({ about, fields = {} }: Register): string {
  const bits = Object.entries(fields).map(([name, at]) => `${[at].flat().join('–')} \`${name}\``);
  return bits.length > 0 ? `${about}. ${bits.join(', ')}` : about;
}

/** With `stored` off, the table is of registers that logic answers for, so it has no masks or reset values. */
function registers(title: string, rows: RegisterTable, { unit = 1, stored = true } = {}): string {
  const cells = byOffset(rows).map((register) => [
    `${hex(register.offset / unit, 2)}h`,
    `\`${register.name}\``,
    `${8 * register.width}`,
    ...(stored ? [`${hex(register.reset ?? 0, 1)}h`, accessOf(register)] : []),
    meaningOf(register),
  ]);
  return `## ${title}\n\n${table(['At', 'Name', 'Bits', ...(stored ? ['Reset', 'Access'] : []), 'Meaning'], cells)}`;
}

function codes(names: Record<string, number>): string {
  return Object.entries(names)
    .map(([name, code]) => `${code} \`${name}\``)
    .join(', ');
}

const page = (title: string, ...parts: string[]): string =>
  `${[`# ${title}`, NOTICE, ...parts].join('\n\n')}\n`;

/** The pages that are made from the model's own tables, by their path. */
export const REFERENCE_PAGES = {
  'docs/registers.md': page(
    'Registers',
    `An access of 1 to 4 bytes may start anywhere and cover several registers. Bytes that belong to no register read 0. In the tables, a number before a name is that field's bit or bits. [The model of the chip](contributing/chip-model.md) says which parts are inferred.`,
    table(
      ['Access', 'Meaning'],
      [
        ['R, RW', 'Read-only, or writable: all bits, or those of the mask'],
        ['RC', 'A read clears the bytes read'],
        ['W1C', 'A written 1 clears the bit'],
        ['setup', 'Writable only while the MAC is in reset, with `NRESET` 0'],
        ['kept', '`Ad_Rst` leaves it alone'],
      ],
    ),
    registers('PCI config space', { ...CONFIG, ...barRegisters(barsOf(false), 0) }),
    'A PCI reset loads the IDs, revision, subclass, `MinGnt` and `MaxLat` from EEPROM bytes C0h to C7h, if C8h equals AAh XORed with all eight. Otherwise it takes the defaults at DIO 08h. `netflex` and `netflex-bnc` have their two BARs the other way round.',
    registers('Host registers, behind both BARs', HOST, { stored: false }),
    `\`Int_Type\`: ${codes(IntType)}. \`Status\` with a vector other than 0 is an adapter check.`,
    registers('The word of an adapter check', { CHECK_WORD }, { stored: false }),
    `\`Code\`: ${codes(CheckCode)}.`,
    registers('Lists', LIST, { stored: false }),
    'From 08h on come up to ten pairs of a 32-bit count and a 32-bit address. Bit 31 of a count marks the last pair.',
    registers('DIO registers', DIO),
    registers(`The internal PHY, at address ${PHY_ADDRESSES.internal}`, INTERNAL_PHY, { unit: 2 }),
    registers(`The DP83840A, at address ${PHY_ADDRESSES.dp83840a}`, DP83840A, { unit: 2 }),
    registers(`The TNETE211, at address ${PHY_ADDRESSES.tnete211}`, TNETE211, { unit: 2 }),
  ),
  'docs/boards.md': page(
    'Boards',
    "`--board` takes a name or a PCI ID. The first is the default. Linux's driver knows all but the three TI boards, whose shared ID selects `tnete100a`.",
    table(
      ['Name', 'PCI ID', 'Silicon', 'PHYs', 'Board'],
      boards.map(({ name, pciId, revision, phys, title }) => [
        `\`${name}\``,
        pciId,
        `${hex(revision, 2)}h`,
        phys.join(', '),
        title,
      ]),
    ),
  ),
  'docs/rules-and-faults.md': page(
    'Rules and faults',
    "## Rules\n\nA rule is something that a driver should not do. When one is broken, the card reports a finding with the rule's id, and the ids stay the same in later releases. Sections are those of TI's *ThunderLAN Programmer's Guide*, SPWU013A. [Tests of your own](test-api.md#faults) says how to use rules and faults.",
    table(
      ['Id', 'What the driver did', 'Section', 'On hardware'],
      Object.entries(RULES).map(([id, { title, section, hardware }]) => [
        `\`${id}\``,
        title,
        section,
        hardware,
      ]),
    ),
    '## Faults\n\nInject one with `thunderlan ctl fault NAME [N]`. The first four act on the cable, in both directions, until `clear`. The others act on the card, and their N is 1 unless given.',
    table(
      ['Name', 'Effect'],
      Object.entries(ALL_FAULTS).map(([name, effect]) => [`\`${name}\``, effect]),
    ),
  ),
};
