/** Regions 0 to 5 are the BARs. The numbering is VFIO's. */
export const ROM_REGION = 6;
export const CONFIG_REGION = 7;

/** What a bus sees of a PCI function. An access is 1 to 4 bytes, inside its region and inside one dword. */
export interface PciFunction {
  /** 0 if the function has no such region. */
  regionSize(region: number): number;
  read(region: number, offset: number, width: number): number;
  write(region: number, offset: number, width: number, value: number): void;
  reset(): void;
  /** Ends the transfer that the bus answered with `pending`. */
  dmaDone(succeeded: boolean): void;
}

export type DmaResult = 'done' | 'abort' | 'pending';

/** Memory as a bus master sees it. There is one transfer at a time, and the bus keeps its buffer until the end. */
export interface DmaBus {
  read(address: number, into: Buffer, at: number, length: number): DmaResult;
  write(address: number, from: Buffer, at: number, length: number): DmaResult;
  /** Moves no more of a pending transfer than is already under way. The transfer still ends as usual. */
  cancel(): void;
}

/** A look at memory that no device notices. False where the memory cannot be seen. */
export type Peek = (address: number, into: Buffer, length: number) => boolean;

/** What passes between the server and its client about the line. `withdraw` takes back a signal that was not read. */
export type LineAction = 'signal' | 'unmask' | 'withdraw';

export interface InterruptLine {
  set(asserted: boolean): void;
  /** A hint, not a wire: the driver is between its read of the cause and its Ack, and needs no second signal. */
  servicing(active: boolean): void;
}
