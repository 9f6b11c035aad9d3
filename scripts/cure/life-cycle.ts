/** Patches for closing, sleeping, unloading and recovering. */
import { FLAGS, PRIV, after, declare, locked, type Patch } from './edit.ts';

// prettier-ignore
export const LIFE_CYCLE: Patch[] = [
  {
    id: 'halt',
    shownBy: 'race:close-early',
    subject: 'stop the timers and the queue before resetting the chip',
    why: `tlan_stop() resets the chip while the start-up timer may be pending, and the reset starts that timer again. If
      it fires before the final del_timer_sync(), it talks to a PHY in reset, powers it up, or starts the receiver of a
      closed interface. At a suspend the queue is still running as well. Stop all of these first, and start no timer
      for an interface that is going away.`,
    edits: [
      after('tlan_set_timer', `
/* Afterwards no timer, transmit or DMA is running, and the chip is in reset. */
static void tlan_halt(struct net_device *dev)
{
	${PRIV};
	${FLAGS};

	/* The start-up timer adds the link timer, so it goes first. */
	del_timer_sync(&priv->timer);
	del_timer_sync(&priv->media_timer);
	priv->phy_online = 0;
	netif_carrier_off(dev);
	netif_tx_disable(dev);

	spin_lock_irqsave(&priv->lock, flags);
	tlan_read_and_clear_stats(dev, TLAN_RECORD);
	outl(TLAN_HC_AD_RST, dev->base_addr + TLAN_HOST_CMD);
	spin_unlock_irqrestore(&priv->lock, flags);

	/* Until the reset, an interrupt could add it for the activity LED. */
	del_timer_sync(&priv->timer);
	priv->timer.function = NULL;
}`),
      ['tlan_set_timer', '\n\n', '\n\n\tif (!netif_running(dev) || !netif_device_present(dev))\n\t\treturn;\n\n'],
      ['tlan_stop', /\tstruct[^]*AD_RST.*/, '\ttlan_halt(dev);'],
      ['tlan_stop', /\tif [^]*\t\}\n/, ''],
      ['tlan_suspend', /(\tif [^]*?\n\n)(.*detach.*\n\n)/, '$2$1'],
    ],
  },
  {
    id: 'unmanaged-close',
    shownBy: 'unmanaged-down',
    subject: 'do not restart the receiver when closing an unmanaged PHY',
    why: `With no PHY to wait for, tlan_reset_adapter() goes straight on to tlan_finish_reset(), even when it is called
      to stop the card. Frames then land in buffers that have been freed.`,
    edits: [['tlan_finish_reset', '\n\n', '\n\n\tif (!netif_running(dev) || !netif_device_present(dev))\n\t\treturn;\n\n']],
  },
  {
    id: 'recovery',
    shownBy: 'adapter-check-4',
    needs: 'halt',
    subject: 'serialize recovery with everything else',
    why: `Recovery from a Tx timeout or an adapter check frees the rings while the chip, the queue and the timers still
      use them, and adds the link timer while that is pending. Its work item also runs after a close or a suspend, and
      starts the card again. Always recover in the work item, under the RTNL, and halt the card first.`,
    edits: [
      ['tlan.c', '#include <linux/spinlock.h>', '#include <linux/rtnetlink.h>\n$&'],
      ['tlan_tx_timeout', '{\n', `{\n\t${PRIV};\n`],
      ['tlan_tx_timeout', /\t\/\* Ok[^]*;\n/, '\tschedule_work(&priv->tlan_tqueue);'],
      declare('tlan_tx_timeout_work', 'struct net_device *dev = priv->dev'),
      ['tlan_tx_timeout_work', /\ttlan_tx_timeout\(.*/, `\
	rtnl_lock();
	if (netif_running(dev) && netif_device_present(dev)) {
		tlan_halt(dev);
		tlan_free_lists(dev);
		netif_trans_update(dev);
		tlan_start(dev);
	}
	rtnl_unlock();`],
      ['tlan_handle_status_check', /\t\tnetif_wake_queue.*\n/, ''],
      ...['tlan_suspend', 'tlan_resume'].map((name) => [name, /(drvdata.*\n)\n?([^]*\n)\n(\treturn)/, '$1\n\trtnl_lock();\n$2\trtnl_unlock();\n\n$3'] as const),
    ],
  },
  {
    id: 'mii-after-check',
    shownBy: 'race:adapter-check:tlan_tx_timeout_work',
    subject: 'take the MII out of reset after an adapter check',
    why: `The handler's Ad_Rst clears NMRST, and the link timer may read the PHY before the work item gets to run.`,
    edits: [['tlan_handle_status_check', /AD_RST.*\n/, `$&\
		outw(TLAN_NET_SIO, dev->base_addr + TLAN_DIO_ADR);
		tlan_set_bit(TLAN_NET_SIO_NMRST,
			     dev->base_addr + TLAN_DIO_DATA + TLAN_NET_SIO);
`]],
  },
  {
    id: 'sleep-leak',
    shownBy: 'sleep',
    subject: 'free the rings on suspend',
    why: `Resume allocates new receive buffers, so each sleep leaks the 32 old ones and their mappings.`,
    edits: [['tlan_suspend', /\)\n(\t\ttlan_stop.*\n)/, ') {\n$1\t\ttlan_free_lists(dev);\n\t}\n']],
  },
  {
    id: 'disable-device',
    shownBy: 'reload',
    subject: 'disable the PCI device on removal',
    why: `The probe's pci_enable_device() is undone only on its error path, so an unload leaves the device enabled and
      bus mastering on.`,
    edits: [['tlan_remove_one', '#endif\n', '$&\tpci_disable_device(pdev);\n']],
  },
  {
    id: 'eeprom-range',
    shownBy: 'eeprom-range',
    subject: 'honour the offset and length in get_eeprom',
    why: `"ethtool -e DEV offset 128" prints the bytes at offset 0.`,
    edits: [
      ['tlan_get_eeprom', 'TLAN_EEPROM_SIZE', 'eeprom->len'],
      ['tlan_get_eeprom', 'dev, i', 'dev, eeprom->offset + i'],
    ],
  },
  {
    id: 'dio-lock',
    shownBy: 'race:statistics',
    subject: 'hold the lock from each write of DIO_ADR to its use',
    why: `Every internal register is reached through DIO_ADR. The statistics, the filters, the link timer and the reset
      path use it with no lock, so an interrupt, a timer or another CPU can move it under them. The wrong register is
      then read or written: packet counts jump by thousands, or the station address is overwritten. The unlocked calls
      of tlan_mii_sync() are dropped, since each MII access makes its own.`,
    edits: [
      ['tlan_start', '{\n', `{\n\t${PRIV};\n\t${FLAGS};\n\n`],
      ['tlan_set_multicast_list', '{\n', `{\n\t${PRIV};\n`],
      ...['open', 'get_stats', 'set_multicast_list', 'reset_adapter', 'finish_reset', 'phy_start_link', 'phy_monitor'].map((name) => declare(`tlan_${name}`, FLAGS)),
      locked('tlan_start', 'tlan_read_and_clear_stats'),
      locked('tlan_open', 'priv->tlan_rev ='),
      locked('tlan_get_stats', '(?:tlan_read_and_clear_stats|tlan_print_dio)'),
      locked('tlan_set_multicast_list', 'if .*PROMISC', '\\n\\t\\}$'),
      ['tlan_reset_adapter', '\tdata = inl', '\tspin_lock_irqsave(&priv->lock, flags);\n$&'],
      ['tlan_reset_adapter', /\ttlan_phy_detect.*\n/, '\tspin_unlock_irqrestore(&priv->lock, flags);\n$&\tspin_lock_irqsave(&priv->lock, flags);\n'],
      ['tlan_reset_adapter', /[^]*NET_CONFIG.*\n/, '$&\tspin_unlock_irqrestore(&priv->lock, flags);\n'],
      locked('tlan_finish_reset', 'data = TLAN_NET_CMD', 'MAX_RX'),
      locked('tlan_finish_reset', 'sio = ', 'write8'),
      locked('tlan_finish_reset', 'tlan_set_mac', 'LED_REG'),
      locked('tlan_phy_start_link', 'tlan_dio_write16'),
      locked('tlan_phy_monitor', 'tlan_dio_write8'),
      ...['power_down', 'power_up', 'reset', 'monitor'].map((name) => [`tlan_phy_${name}`, /\t+tlan_mii_sync.*\n/g, ''] as const),
    ],
  },
];
