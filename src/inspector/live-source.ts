import type { Adapter } from '../server/adapter/adapter.ts';
import { ALL_FAULTS, control } from '../server/control/requests.ts';
import { statusOf } from '../server/control/status.ts';
import { describeImpairment } from '../server/net/impairment.ts';
import { HISTORY_EVENTS } from '../observe/views/history.ts';
import { Monitor, SAMPLE_US } from './monitor.ts';
import { newId, type Source } from './source.ts';

export function liveSource(adapter: Adapter): Source {
  const { card, clock } = adapter;
  const monitor = new Monitor(card, adapter.settings.mode, adapter.peek, adapter.findings, adapter);
  const unsubscribe = card.context.stream.subscribe(HISTORY_EVENTS, (event) => monitor.observe(event));
  const sampler = setInterval(() => monitor.sample(clock.now()), SAMPLE_US / 1000);
  monitor.sample(clock.now());
  const { board, mac } = statusOf(adapter);
  return {
    id: newId(),
    name: `${board}, ${mac}`,
    live: true,
    first: {
      get kept() {
        return monitor.kept;
      },
      update(lines, frames) {
        const { connected, requests, cable, failures, unansweredMs } = statusOf(adapter);
        return {
          ...monitor.update(clock.now(), lines, frames),
          live: { connected, requests, cable, failures, unansweredMs, faultNames: ALL_FAULTS },
          cable: { drops: cable.drops, faults: describeImpairment(cable), partner: cable.partner },
        };
      },
      around: (rule) => monitor.around(rule),
      stories: (wanted) => monitor.stories(wanted),
    },
    at: () => undefined,
    hasChanged: () => true,
    request(words) {
      if (words[0] !== 'link' && words[0] !== 'fault')
        throw new Error('the page takes only link and fault requests');
      control(adapter, words);
    },
    close() {
      clearInterval(sampler);
      unsubscribe();
    },
  };
}
