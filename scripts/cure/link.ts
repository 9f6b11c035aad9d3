/** Patches for the PHYs and the link. */
import { FLAGS, PRIV, after, type Patch } from './edit.ts';

// prettier-ignore
export const LINK: Patch[] = [
  {
    id: 'follow-duplex',
    shownBy: 'partner-duplex',
    subject: 'set the duplex again when the link returns',
    why: `The MAC's duplex is set only after a reset. If the cable is moved to a partner of the other duplex, the PHY
      negotiates anew and the MAC does not follow.`,
    edits: [
      after('tlan_phy_finish_auto_neg', `
static void tlan_phy_follow_duplex(struct net_device *dev)
{
	${PRIV};
	u16 phy = priv->phy[priv->phy_num];
	u16 control, ours, theirs;
	${FLAGS};
	u8 cmd;

	tlan_mii_read_reg(dev, phy, MII_GEN_CTL, &control);
	if (!(control & MII_GC_AUTOENB))
		return;

	tlan_mii_read_reg(dev, phy, MII_AN_ADV, &ours);
	tlan_mii_read_reg(dev, phy, MII_AN_LPA, &theirs);
	priv->tlan_full_duplex = mii_duplex(0, ours & theirs);

	/* The internal PHY does not apply what it has negotiated. */
	if (priv->phy_num == 0)
		tlan_mii_write_reg(dev, phy, MII_GEN_CTL, MII_GC_AUTOENB |
				   (priv->tlan_full_duplex ? MII_GC_DUPLEX : 0));

	spin_lock_irqsave(&priv->lock, flags);
	cmd = tlan_dio_read8(dev->base_addr, TLAN_NET_CMD);
	cmd &= ~TLAN_NET_CMD_DUPLEX;
	if (priv->tlan_full_duplex)
		cmd |= TLAN_NET_CMD_DUPLEX;
	tlan_dio_write8(dev->base_addr, TLAN_NET_CMD, cmd);
	spin_unlock_irqrestore(&priv->lock, flags);
}`),
      ['tlan_phy_monitor', '\t\tnetif_carrier_on', '\t\ttlan_phy_follow_duplex(dev);\n$&'],
    ],
  },
  {
    id: 'olicom-relink',
    shownBy: 'two-phys-partners',
    subject: 'restart the whole card when an Olicom loses its link',
    why: `These boards go through the PHY's start-up again, which ends in tlan_finish_reset(). That gives GO to a receiver
      that is running, at the first list whatever rx_head is, and keeps the old link's full duplex. The OC-2183 is also
      switched to an external PHY that it may not have. A reset puts all of that right.`,
    edits: [['tlan_phy_monitor', /\/\* set to ext[^]*PDOWN\);/, '/* choose a PHY and negotiate anew */\n\t\t\t\tschedule_work(&priv->tlan_tqueue);']],
  },
  {
    id: 'dead-phy',
    shownBy: 'dead-phy',
    subject: "wait for a PHY's reset on the timer",
    why: `tlan_phy_reset() spins in a timer callback for up to a second. On an idle tickless kernel jiffies stand still
      meanwhile, so a PHY that does not answer hangs the machine. IEEE 802.3 lets a reset take 500 ms, which is too long
      to spin for in any case. Look every 50 ms instead, for a second.`,
    edits: [
      ['tlan.h', /(\tu32)(\s+)timer_type;\n/, '$&$1$2phy_reset_tries;\n'],
      ['tlan_phy_reset', /\tunsigned long timeout.*\n/, ''],
      ['tlan_phy_reset', /\tdo \{[^]*\*\/\n/, '\n\tpriv->phy_reset_tries = 20;\n'],
      ['tlan_phy_start_link', '\tTLAN_DBG', `\
	tlan_mii_read_reg(dev, phy, MII_GEN_CTL, &control);
	if (control & MII_GC_RESET) {
		if (--priv->phy_reset_tries)
			tlan_set_timer(dev, msecs_to_jiffies(50),
				       TLAN_TIMER_PHY_START_LINK);
		else
			netdev_err(dev, "PHY reset timeout\\n");
		return;
	}

$&`],
    ],
  },
  {
    id: 'phy-index',
    subject: 'do not index past phy[] on boards with an unmanaged PHY',
    why: `phy_num is set to 0xffff for these boards, and then used as an index into an array of two.`,
    edits: [['tlan_phy_detect', /priv->phy_num = 0xffff;/, 'priv->phy[0] = TLAN_PHY_NONE;\n\t\tpriv->phy[1] = TLAN_PHY_NONE;\n\t\tpriv->phy_num = 1;']],
  },
  {
    id: 'scan-once',
    subject: 'scan the MII bus only once',
    why: `Every open, close and recovery reads three registers at each of 32 addresses, bit by bit and mostly with
      interrupts off. The PHYs do not move, so keep what the first scan that got an answer has found.`,
    edits: [
      ['tlan_phy_detect', '\ttlan_mii_read_reg', '\tif (priv->phy[0] == TLAN_PHY_MAX_ADDR)\n\t\tgoto choose;\n\n$&'],
      ['tlan_phy_detect', '\tif (priv->phy[1] != ', 'choose:\n$&'],
    ],
  },
];
