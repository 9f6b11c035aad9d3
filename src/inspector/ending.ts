import { printable } from '../observe/capture/packet.ts';

/** Why the card is about to go. */
export type Ending =
  /** `reason` is that of QMP's SHUTDOWN event, if one came. The status is 0 for a plain `kill` too. */
  | { by: 'qemu'; status: number | null; signal: string | null; reason?: string }
  /** `command` is the shell's line that resumes it. */
  | { by: 'save'; path: string; command: string }
  | { by: 'error'; message: string }
  | { by: 'power' }
  | { by: 'signal' }
  | { by: 'finish' };

const SHUTDOWN_REASONS: Partial<Record<string, string>> = {
  'guest-shutdown': 'The guest powered off.',
  'guest-reset': 'The guest rebooted, which ends QEMU under -no-reboot.',
  'guest-panic': 'The guest panicked, which ended QEMU.',
  'host-signal': 'QEMU was killed by a signal.',
  'host-qmp-quit': 'QEMU was told to quit on its monitor.',
  'host-qmp-system-reset': 'The machine was reset, which ends QEMU under -no-reboot.',
  'host-ui': "QEMU's window was closed.",
};

export function isFailure(ending: Ending): boolean {
  if (ending.by !== 'qemu') return ending.by === 'error';
  return ending.status !== 0 || ending.reason === 'guest-panic';
}

export function describeEnding(ending: Ending): string {
  switch (ending.by) {
    case 'qemu':
      if (ending.signal) return `QEMU was killed by ${ending.signal}.`;
      if (ending.status !== 0)
        return `QEMU failed with status ${ending.status}. Its message is in the terminal.`;
      return SHUTDOWN_REASONS[ending.reason ?? ''] ?? 'QEMU has ended.';
    case 'save':
      return `The machine was saved to ${printable(ending.path)}. To go on with it, run:`;
    case 'error':
      return `The thunderlan command failed: ${printable(ending.message)}.`;
    case 'power':
      return 'The machine was powered off.';
    case 'signal':
      return 'The thunderlan command was ended by Ctrl-C or a signal.';
    case 'finish':
      return 'The thunderlan command has finished.';
  }
}
