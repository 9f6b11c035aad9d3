import { boards } from '../vm/boards.ts';
import { columns, printLines } from './output.ts';

export async function listBoards(json: boolean | undefined): Promise<number> {
  const rows = boards.map(({ name, pciId, revision, phys, title }) => [
    name,
    pciId,
    `${revision.toString(16)}h`,
    phys.join(', '),
    title,
  ]);
  await printLines(
    json ? [JSON.stringify(boards)] : columns([['NAME', 'PCI ID', 'REV', 'PHYS', 'BOARD'], ...rows]),
  );
  return 0;
}
