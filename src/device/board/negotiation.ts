import { Ability } from './phy-registers.ts';

/**
 * A link partner is described by a word like the one it would send: its modes, and the IEEE 802.3 selector
 * if it negotiates. With no cable the word is 0.
 */
export const NEGOTIATES = 1;
export const MODES_10 = Ability['10Half'] | Ability['10Full'];
export const MODES_100 = Ability['100Half'] | Ability['100Full'];
const HALF_DUPLEX = Ability['10Half'] | Ability['100Half'];
const MODE_NAMES = ['100Full', '100Half', '10Full', '10Half'] as const;

export interface Link {
  /** In Mbit/s; 0 with no link. */
  speed: number;
  fullDuplex: boolean;
}
export const NO_LINK: Readonly<Link> = { speed: 0, fullDuplex: false };

function bestLink(modes: number): Link {
  const name = MODE_NAMES.find((mode) => modes & Ability[mode]);
  return name ? { speed: parseInt(name), fullDuplex: name.endsWith('Full') } : NO_LINK;
}

/** What a PHY learns of its partner. Of one that does not negotiate it senses the speed, never the duplex. */
export function sense(partner: number): number {
  return partner & NEGOTIATES ? partner | Ability.Ack : (partner | (partner >> 1)) & HALF_DUPLEX;
}

export function negotiate(advertised: number, abilities: number, partner: number): Link {
  return bestLink(sense(partner) & (partner & NEGOTIATES ? advertised : abilities));
}

export function force(link: Link, partner: number): Link {
  return partner & (link.speed === 100 ? MODES_100 : MODES_10) ? link : NO_LINK;
}

/** `100full`, or as ethtool, mii-tool or ifconfig write it: `100baseT/Full`, `100baseTx-FD`, `100baseTX`. */
function modeNamed(text: string): (typeof MODE_NAMES)[number] | undefined {
  const pattern =
    /^(100?)(?:m(?:b|bit|bps)?s?)?(baset(?:x|utp)?)?(?:mediaopt)?(?:([fh])(?:ull|alf|dx?)?(?:duplex)?)?$/;
  const [, speed, medium, duplex] = pattern.exec(text.replace(/[\s/_-]/g, '')) ?? [];
  const name = (medium ?? duplex) && speed + (duplex === 'f' ? 'Full' : 'Half');
  return MODE_NAMES.find((mode) => mode === name);
}

/** `auto` offers every mode, `auto:10half+10full` some, and `100full` is fixed with no negotiation. */
export function parsePartner(text: string): number {
  const [, auto, list] = /^(auto(?:select|neg)?(?::(?=.)|$))?(.*)$/s.exec(text.trim().toLowerCase()) ?? [];
  if (auto && !list) return NEGOTIATES | MODES_10 | MODES_100;
  const modes = list.split(/[+,]/).map(modeNamed);
  if (modes.includes(undefined) || (!auto && modes.length > 1)) {
    throw new Error(
      `${JSON.stringify(text)} is no link partner; use auto, one of 10half, 10full, 100half and 100full, or a list like auto:10half+10full`,
    );
  }
  return modes.reduce((word, mode) => word | (mode ? Ability[mode] : 0), auto ? NEGOTIATES : 0);
}

export function describePartner(partner: number): string {
  const modes = MODE_NAMES.filter((mode) => partner & Ability[mode])
    .join('+')
    .toLowerCase();
  if (!(partner & NEGOTIATES)) return modes || 'none';
  return partner === parsePartner('auto') ? 'auto' : `auto:${modes}`;
}
