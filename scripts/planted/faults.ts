/** A careless change to one function of Linux's driver, and the scenario that is tried first on it. */
export type Planted = [what: string, inFunction: string, find: string | RegExp, put: string, first: string];

/** A whole statement that calls this function. */
const call = (name: string): RegExp => new RegExp(`\\b${name}\\([^;]*;`);

// prettier-ignore
export const PLANTED: Planted[] = [
  ['padding is stale memory', 'tlan_start_tx', /skb_padto\(.*?\)/, '0', 'padding'],
  ['short frames are not padded', 'tlan_start_tx', /max\(.*\)/, 'skb->len', 'padding'],
  ['the Tx ring is mislinked at its wrap', 'tlan_start_tx', 'LISTS - 1', 'LISTS - 2', 'tx-appends'],
  ['a full Tx ring is overwritten', 'tlan_start_tx', /!= \w+_UNUSED/, '== 1', 'tx-ring-full'],
  ['sent buffers leak', 'tlan_handle_tx_eof', call('dev_kfree_skb_any'), ';', 'leaks'],
  ['Tx bytes count as Rx', 'tlan_handle_tx_eof', 'tx_bytes', 'rx_bytes', 'counters'],
  ['Rx is not restarted', 'tlan_handle_rx_eof', 'if (eoc)', 'if (0)', 'rx-ring-full'],
  ['Rx mappings leak', 'tlan_handle_rx_eof', 'dma_unmap_single', 'dma_sync_single_for_cpu', 'leaks'],
  ['Rx is not restarted on old silicon', 'tlan_handle_rx_eoc', '0x30', '0x20', 'old-silicon'],
  ['full counters are not read', 'tlan_handle_stat_overflow', call('tlan_read_and_clear_stats'), ';', 'counter-overflow'],
  ['no restart after an adapter check', 'tlan_handle_status_check', call('schedule_work'), ';', 'adapter-check-4'],
  ["others' interrupts are claimed", 'tlan_handle_interrupt', /IRQ_RETVAL\(\w+\)/, 'IRQ_HANDLED', 'interrupt-claims'],
  ['the line is not shared', 'tlan_open', 'IRQF_SHARED', '0', 'interrupt-claims'],
  ['promiscuous mode stays on', 'tlan_set_multicast_list', /& ~\w+/, '', 'promiscuous'],
  ['the upper hash word is wrong', 'tlan_set_multicast_list', '- 32', '- 31', 'multicast'],
  ['all-multicast misses a bit', 'tlan_set_multicast_list', '0xffffffff', '0x7fffffff', 'all-multicast'],
  ['filters are lost at a restart', 'tlan_finish_reset', call('tlan_set_multicast_list'), ';', 'promiscuous-restart'],
  ['MaxRx exceeds the buffers', 'tlan_finish_reset', '1536', '4096', 'long-frames'],
  ['MaxRx has no room for a tag', 'tlan_finish_reset', /\(\(1536.*~7/, '1514', 'vlan'],
  ['damaged frames are passed', 'tlan_reset_adapter', '1CHAN;', '1CHAN | TLAN_NET_CFG_PEF;', 'damaged-frames'],
  ['10 half is taken for full', 'tlan_phy_finish_auto_neg', '0x0040', '0x0020', 'start-auto-10half'],
  ['forced full duplex misses the PHY', 'tlan_phy_start_link', '0x2100', '0x2000', 'forced-100full'],
  ['the carrier does not return', 'tlan_phy_monitor', call('netif_carrier_on'), ';', 'cable-pull'],
  ['the link timer outlives a close', 'tlan_stop', call('del_timer_sync'), ';', 'down-up'],
  ['a close forgets the counters', 'tlan_stop', '_RECORD', '_IGNORE', 'counters-across-resets'],
  ['a reset leaks the rings', 'tlan_tx_timeout', call('tlan_free_lists'), ';', 'leaks'],
  ['no start after sleep', 'tlan_resume', call('tlan_start'), ';', 'sleep'],
  ['an unload keeps the ports', 'tlan_remove_one', call('pci_release_regions'), ';', 'reload'],
  ["a counter's top byte is misplaced", 'tlan_read_and_clear_stats', '<< 16', '<< 8', 'counter-totals'],
  ['the ioctl reads the wrong register', 'tlan_ioctl', 'reg_num & 0x1f', 'reg_num & 0x1e', 'mii-ioctl'],
  // These were written from the driver's source alone, with no sight of the suite.
  ['padding is four bytes short', 'tlan_start_tx', 'TLAN_MIN_FRAME_SIZE', 'ETH_ZLEN', 'padding'],
  ["the Tx ring wraps at Rx's size", 'tlan_start_tx', 'TX_LISTS - 1', 'RX_LISTS - 1', 'tx-ring-full'],
  ['frames leak while the PHY is offline', 'tlan_start_tx', call('dev_kfree_skb_any'), ';', 'leaks'],
  ['Tx restarts at its tail', 'tlan_handle_tx_eof', '*priv->tx_head', '*priv->tx_tail', 'flood-long'],
  ['a reused Rx list keeps its link', 'tlan_handle_rx_eof', '->forward = 0', '->c_stat = 0', 'rx-ring-full'],
  ['Rx buffers are mapped for sending', 'tlan_handle_rx_eof', /(dma_map_single[^;]*)FROM/, '$1TO', 'leaks'],
  ['MaxRx is the plain frame length', 'tlan_finish_reset', '1536', 'ETH_FRAME_LEN', 'vlan'],
  ['the first Rx ring is closed', 'tlan_reset_lists', 'forward = 0', 'forward = priv->rx_list_dma', 'down-up'],
  ['an adapter check forgets the counters', 'tlan_handle_status_check', '_RECORD', '_IGNORE', 'counters-across-resets'],
  ['the reset comes before the counters are read', 'tlan_handle_status_check', 'error = ', 'outl(TLAN_HC_AD_RST, dev->base_addr + TLAN_HOST_CMD); $&', 'counters-across-resets'],
  ["a counter's high byte is not shifted", 'tlan_read_and_clear_stats', '+ 3) << 8', '+ 3)', 'counter-totals'],
  ['carrier losses come from the wrong byte', 'tlan_read_and_clear_stats', /(loss += .*)2/, '$011', 'counter-totals'],
  ['hash bit 32 goes to the lower word', 'tlan_set_multicast_list', '< 32', '<= 32', 'multicast'],
  ['the last address register stays set', 'tlan_set_multicast_list', '( ; i < 3', '( ; i < 2', 'multicast'],
  ['promiscuous mode loses full duplex', 'tlan_set_multicast_list', 'tmp |', 'TLAN_NET_CMD_NRESET | TLAN_NET_CMD_NWRAP |', 'promiscuous'],
  ['the permanent address is used', 'tlan_finish_reset', 'dev_addr', 'perm_addr', 'new-address'],
  ['10 full outranks 100 half', 'tlan_phy_finish_auto_neg', /!\(mode & 0x0080\)/, '1', 'start-auto-10full-100half'],
  ['forced full duplex misses the MAC', 'tlan_phy_start_link', '= true', '= false', 'forced-10full'],
  ['the wrong LED shows the link', 'tlan_phy_monitor', 'LED_LINK', 'LED_ACT', 'carrier'],
  ['a missing link is not tried again', 'tlan_finish_reset', '_FINISH_RESET', '_ACTIVITY', 'late-cable-forced'],
  ['full duplex outlives a reset', 'tlan_reset_adapter', /.*duplex = false;/, '', 'restart-partner'],
  ['the timer is ended before the reset that starts it', 'tlan_stop', /(tlan_reset_adapter.*)([^]*)\}$/, '$2$1\n}', 'down-up'],
  ['the lists are freed before the close', 'tlan_remove_one', /(unregister_netdev.*)([^}]*\})/, '$2$1', 'leaks'],
  ['a wake starts a closed card', 'tlan_resume', 'netif_running', 'netif_device_present', 'sleep-down'],
  ['the ioctl writes the wrong register', 'tlan_ioctl', '0x1f, data->val_in', '0x0f, data->val_in', 'mii-ioctl'],
  ["the EEPROM's last byte is left out", 'tlan_get_eeprom', '_SIZE', '_SIZE - 1', 'ethtool'],
  ['an MII read lets interrupts in', 'tlan_mii_read_reg', call('spin_lock_irqsave'), 'local_save_flags(flags); spin_lock(&priv->lock);', 'poll-traffic'],
  ['a stopped queue is never started', 'tlan_handle_tx_eof', call('netif_start_queue'), ';', 'tx-ring-full'],
  ['Rx restarts with no list', 'tlan_handle_rx_eof', /outl\(head_list_phys[^;]*;/, '', 'rx-ring-full'],
  ['full counters are thrown away', 'tlan_handle_stat_overflow', '_RECORD', '_IGNORE', 'counter-totals'],
  ['code errors are not in the sum', 'tlan_read_and_clear_stats', 'crc + code', 'crc', 'counters'],
  ['MaxRx is a frame and its CRC', 'tlan_finish_reset', /\(\(1536.*~7/, 'ETH_FRAME_LEN + ETH_FCS_LEN', 'vlan'],
  ['the test for a running timer is reversed', 'tlan_stop', 'function != NULL', 'function == NULL', 'down-up'],
  ['a close leaks the rings', 'tlan_close', call('tlan_free_lists'), '', 'leaks'],
  ['an unload keeps the lists', 'tlan_remove_one', 'if (priv->dma_storage)', 'if (!priv->dma_storage)', 'reload'],
  ['a card with no carrier is not stopped for sleep', 'tlan_suspend', 'netif_running', 'netif_carrier_ok', 'sleep-unplugged'],
  ['the watchdog does not reset the chip', 'tlan_tx_timeout', call('tlan_reset_adapter'), '', 'adapter-check-4'],
  ['forced 10 full misses the PHY', 'tlan_phy_start_link', '0x0100', '0x0000', 'forced-10full'],
  ['the link is not watched once lost', 'tlan_phy_monitor', call('netif_carrier_off'), '$& return;', 'cable-pull'],
  ['the ioctl reads only 16 registers', 'tlan_ioctl', 'reg_num & 0x1f', 'reg_num & 0x0f', 'mii-ioctl'],
  ['an MII read takes no lock', 'tlan_mii_read_reg', /spin_lock_irqsave\([^;]*;([^]*)spin_unlock_irqrestore\([^;]*;/, ';$1;', 'poll-traffic'],
];

export function plant(source: string, [what, name, find, put]: Planted): string {
  const body = new RegExp(`\\b${name}\\([^;{}]*\\)\\n\\{[^]*?\\n\\}`);
  const changed = source.replace(body, (text) => text.replace(find, put));
  if (changed === source) throw new Error(`cannot plant "${what}": ${name} has changed`);
  return changed;
}
