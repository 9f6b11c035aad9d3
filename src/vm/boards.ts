import { BOARDS, pciId } from '../device/board/catalogue.ts';

export interface BoardInfo {
  name: string;
  pciId: string;
  title: string;
  /** The silicon revision. */
  revision: number;
  phys: string[];
}

/** Every board. The first is the default. */
export const boards: readonly BoardInfo[] = BOARDS.map((board) => ({
  name: board.name,
  pciId: pciId(board),
  title: board.title,
  revision: board.revision,
  phys: [board.externalPhy, board.internalPhy && 'internal'].filter((phy) => typeof phy === 'string'),
}));
