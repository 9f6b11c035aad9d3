import type { Adapter } from '../server/adapter/adapter.ts';
import type { Controls } from '../server/control/machine.ts';
import type { Ending } from './ending.ts';
import { Inspector } from './server.ts';
import { liveSource } from './live-source.ts';

/** The inspector, as a command with running cards uses it. */
export interface LiveInspector {
  /** Shows one machine's cards in place of any before them. Returns the page's address. */
  show(...cards: Adapter[]): string;
  /** Gives the page its Save button. `save` rejects with a message for the user if the machine runs on. */
  offerSave(save: (path: string) => Promise<unknown>): void;
  /** Gives the page that button, and the machine's drives, power and keyboard. */
  offerControls(controls: Controls): void;
  /** Tells the page why the cards are about to go. Only the first call counts. */
  end(ending: Ending): void;
  /** Resolves when the open pages have the cards' last state. */
  close(): Promise<void>;
}

/** `screen` is the socket on which QEMU will offer the guest's screen. */
export async function openInspector(port: string, screen?: string): Promise<LiveInspector> {
  const inspector = await Inspector.listen(port, screen);
  return {
    show: (...cards) => inspector.show(...cards.map(liveSource)),
    offerSave: (save) => inspector.offerSave(save),
    offerControls: (controls) => inspector.offerControls(controls),
    end: (ending) => inspector.end(ending),
    close: () => inspector.close(),
  };
}
