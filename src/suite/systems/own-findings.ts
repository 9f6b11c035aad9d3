import { printable } from '../../observe/capture/packet.ts';
import { DioWatch } from '../../observe/rules/dio-watch.ts';
import { findingOf } from '../../observe/rules/rules.ts';
import type { Adapter } from '../../server/adapter/adapter.ts';
import type { Failure } from '../api/failure.ts';
import type { Access, AccessCode } from '../instrument/access-code.ts';
import type { Place } from '../report/types.ts';
import type { Finding, Moment, Observations } from './guest.ts';

/** How Linux and the BSDs say that they have crashed. */
const CRASH =
  /^.*(?:Kernel panic|\bpanic: |\bOops: |Unable to handle kernel|BUG: (?:kernel NULL|unable to handle)).*/m;

const momentOf = (access: Access | undefined): Moment | undefined =>
  access && { stops: access.stops, position: access.sites.at(0)?.address };

/** Gathers the rules that a system of the user's own breaks, each with its code if that is known. */
export class OwnFindings {
  private readonly found = new Map<string, Finding>();

  /** `intervention` says what the search has done to the driver. */
  constructor(
    { card, findings }: Adapter,
    private readonly code: AccessCode | undefined,
    intervention: () => string | undefined,
  ) {
    // Only during a hold is it known that other code makes an access.
    if (code)
      new DioWatch(card, () =>
        code.lockstep.processor.isHolding ? 'the code that came in' : 'the held code',
      );
    card.context.stream.subscribe(['finding'], (event) => {
      if (!findings.rules.has(event.rule)) return;
      const { id, title, subject, detail } = findingOf(event);
      const access = code?.suspectOf(event);
      const places = this.placesOf([access]);
      const key = `${id} ${places.at(0)?.function}`;
      const how = intervention() ? `, with ${intervention()}` : '';
      const first = {
        id,
        title,
        detail: `${subject}: ${detail}${how}`,
        count: 0,
        places,
        moment: momentOf(access),
      };
      const finding = this.found.get(key) ?? first;
      finding.count++;
      this.found.set(key, finding);
    });
  }

  /** `text` is what its console and its screen show. */
  collect(text: string, failure: Failure | undefined): Observations {
    const { code } = this;
    const findings = [...this.found.values()];
    const crash = CRASH.exec(text)?.[0];
    if (crash)
      findings.push({
        id: 'kernel-oops',
        title: 'The kernel crashes',
        detail: printable(crash),
        count: 1,
        places: [],
      });
    const accesses =
      (failure && code?.suspectsOf(failure.about.filter((topic) => typeof topic === 'string'))) ?? [];
    const places = this.placesOf(accesses);
    return {
      findings,
      suspects: places.map((place) => place.function),
      code: places.at(0)?.code,
      moment: momentOf(accesses.at(0)),
    };
  }

  /** The instruction of each, and then the callers of any. Only the first has its code. */
  private placesOf(accesses: (Access | undefined)[]): Place[] {
    const stacks = accesses.map((access) => access?.sites ?? []);
    const sites = [
      ...stacks.flatMap((stack) => stack.slice(0, 1)),
      ...stacks.flatMap((stack) => stack.slice(1)),
    ];
    const places = sites.flatMap((site) => this.code?.placeOf(site) ?? []);
    return places
      .filter((place, i) => places.findIndex((other) => other.function === place.function) === i)
      .map((place, i) => (i === 0 ? place : { ...place, code: undefined }));
  }
}
