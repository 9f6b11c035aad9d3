/** Each function rewrites one version of a card's saved state as the next. The data is checked only afterwards. */
import type { Bag } from '../pci/state.ts';

const bag = (data: unknown): Bag => Object(data) as Bag;

/**
 * In version 1, bit 6 of the DP83840's register 17h was clear after a reset, and forced the link when set. Drivers
 * set it to mean the opposite, so no saved link was forced on purpose.
 */
function withLinkTest(phy: Bag): Bag {
  const { bytes } = bag(phy.registers);
  if (!(bytes instanceof Uint8Array)) return phy;
  const changed = Buffer.from(bytes);
  changed[2 * 0x17] |= 0x40;
  const wasForced = bag(phy.line).speed === 0 && bag(phy.link).speed === 100;
  return { ...phy, registers: { bytes: changed }, ...(wasForced && { link: phy.line, linkDropped: true }) };
}

function toVersion2(card: Bag): Bag {
  const frontEnd = bag(card.frontEnd);
  const { internal, external } = frontEnd;
  // Of the external PHYs, only the DP83840 negotiates.
  const tested = 'heard' in bag(external) ? withLinkTest(bag(external)) : external;
  const unseen = (phy: unknown): unknown => phy && { ...bag(phy), seenAt: Infinity };
  const duplexWatch = { wrongFor: 0, lastWrongAt: Infinity, reported: false };
  return {
    ...card,
    frontEnd: { ...frontEnd, internal: unseen(internal), external: unseen(tested), duplexWatch },
  };
}

export const UPGRADES = [toVersion2];
