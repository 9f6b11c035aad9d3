import { Adapter, type Attachment } from '../adapter/adapter.ts';
import { asUsage } from '../../host/errors.ts';
import type { Log } from '../adapter/log.ts';
import type { Settings } from '../adapter/settings.ts';
import type { Progress } from '../../host/progress.ts';

/** Loaded on demand, which keeps the start short. */
function controlSocket(path: string, ready?: Promise<void>): Attachment {
  return async (adapter) => {
    const { serveControl } = await import('./socket.ts');
    return asUsage('--control', () => serveControl(adapter, path, ready));
  };
}

/** Starts a card, with its control socket if the settings name one. Requests wait for `ready`. */
export function startCard(
  settings: Settings,
  socket: string,
  log: Log,
  progress: Progress,
  ready?: Promise<void>,
): Promise<Adapter> {
  const { control } = settings;
  return Adapter.start(
    settings,
    socket,
    log,
    progress,
    control === undefined ? undefined : controlSocket(control, ready),
  );
}
