/** Patches for sending, receiving and filtering. */
import { declare, type Patch } from './edit.ts';

const MAPPING_FAILED = 'dma_mapping_error(&priv->pci_dev->dev,';

// prettier-ignore
export const TRAFFIC: Patch[] = [
  {
    id: 'wake-queue',
    shownBy: 'queue-wakes',
    subject: 'wake the queue when the Tx ring has room again',
    why: `netif_start_queue() does not reschedule the qdisc, so frames that were queued while the ring was full wait
      until another is sent.`,
    edits: [['tlan_handle_tx_eof', 'netif_start_queue', 'netif_wake_queue']],
  },
  {
    id: 'stop-queue',
    shownBy: 'race:send-full:tlan_start_tx',
    subject: 'do not stop the queue after the Tx ring has emptied',
    why: `If the interrupt handler reaps the whole ring between the test for a full ring and netif_stop_queue(),
      nothing is left to wake the queue but the watchdog. Test again under the lock.`,
    edits: [
      ['tlan_start_tx', 'netif_stop_queue', 'if (tail_list->c_stat != TLAN_CSTAT_UNUSED)\n\t\t\t$&'],
      ['tlan_start_tx', /\t\tif \(tail_list.*\n.*\n/, '\t\tspin_lock_irqsave(&priv->lock, flags);\n$&\t\tspin_unlock_irqrestore(&priv->lock, flags);\n'],
    ],
  },
  {
    id: 'tx-in-progress',
    shownBy: 'down-busy',
    subject: 'clear tx_in_progress when the lists are reset',
    why: `If a frame is outstanding at a reset, the flag stays set. Every later frame is then appended to a channel
      that is not running, and nothing is sent until the module is reloaded.`,
    edits: [['tlan_reset_lists', 'tx_tail = 0;', '$&\n\tpriv->tx_in_progress = 0;']],
  },
  {
    id: 'hash-order',
    shownBy: 'multicast-hash',
    subject: 'hash multicast addresses in the order that the chip does',
    why: `Section A.3.9 of the ThunderLAN Programmer's Guide folds the address from its most significant bit on. The
      driver takes the bytes in the other order, so most groups past the first three are not received.`,
    edits: [
      ['tlan_hash_func', /\tu8[^]*;/, `\
	u32 bits = (a[0] ^ a[3]) << 16 | (a[1] ^ a[4]) << 8 | (a[2] ^ a[5]);

	return (bits ^ bits >> 6 ^ bits >> 12 ^ bits >> 18) & 077;`],
      ['tlan.h', / \* the code below[^]*?\*\//, ' */'],
    ],
  },
  {
    id: 'led-before-go',
    shownBy: 'traffic-netelligent-100-100',
    subject: 'do not write the LEDs between CH_PARM and GO',
    why: `CH_PARM and DIO_DATA share a latch (Programmer's Guide, A.2.2), so a channel that is restarted after the
      activity LED was lit may start at a wrong address. Light the LED first.`,
    edits: ['tlan_handle_tx_eof', 'tlan_handle_rx_eof'].map((name) => [name, /(\tif \(eoc\)[^]*?\n\t\}\n\n)([^]*?\n\t\}\n\n)/, '$2$1']),
  },
  {
    id: 'led-timer',
    shownBy: 'activity-led',
    subject: 'restore the callback when the activity timer is extended',
    why: `tlan_timer() adds its timer again with a NULL callback, so the timer is dropped and the LED stays lit. It
      also does so after unlocking, when the interrupt handler may have added the timer already.`,
    edits: [['tlan_timer', /\t{4}spin_unlock.*\n(.*\n).*\n/, '\t\t\t\tpriv->timer.function = tlan_timer;\n$1']],
  },
  {
    id: 'rx-allocation',
    shownBy: 'error:open',
    subject: 'do not start the receiver on a ring that lacks buffers',
    why: `When an allocation fails in tlan_reset_lists(), the list that got no buffer stays in the chain, and the chip
      writes a frame to whatever address it holds. Give the buffers back and return the error.`,
    edits: [
      ['tlan.c', /void(\s+(tlan_reset_lists|tlan_start)\()/g, 'int$1'],
      ['tlan_reset_lists', /\n\}$/, `
	if (skb)
		return 0;

	netdev_err(dev, "Could not allocate receive buffers\\n");
	tlan_free_lists(dev);
	return -ENOMEM;
}`],
      ['tlan_start', /\t(tlan_reset_lists.*);/, '\tif ($1)\n\t\treturn -ENOMEM;\n'],
      ['tlan_start', /\}$/, '\n\treturn 0;\n}'],
      ['tlan_open', /\t(tlan_start.*)/, `\
	err = $1
	if (err) {
		free_irq(dev->irq, dev);
		return err;
	}`],
    ],
  },
  {
    id: 'mapping-errors',
    shownBy: 'error:traffic:tlan_start_tx:dma_map_page_attrs:1',
    subject: 'check for DMA mapping errors',
    why: `The result of dma_map_single() goes to the chip unchecked. Treat a failed mapping as a failed allocation: drop
      the frame, and on receive keep the old buffer.`,
    edits: [
      declare('tlan_start_tx', 'dma_addr_t\tdma'),
      ['tlan_start_tx', /\t(\S+ = )dma_map_single[^;]*;/, `\
	dma = dma_map_single(&priv->pci_dev->dev, skb->data, txlen,
			     DMA_TO_DEVICE);
	if (${MAPPING_FAILED} dma)) {
		dev->stats.tx_dropped++;
		dev_kfree_skb_any(skb);
		return NETDEV_TX_OK;
	}
	$1dma;`],
      declare('tlan_handle_rx_eof', 'dma_addr_t\tdma'),
      ['tlan_handle_rx_eof', /(goto drop_and_reuse;\n)([^]*=)\s+(dma_map_single[^;]*;)\n/, `$1
		dma = dma_map_single(&priv->pci_dev->dev, new_skb->data,
				     TLAN_MAX_FRAME_SIZE, DMA_FROM_DEVICE);
		if (${MAPPING_FAILED} dma)) {
			dev_kfree_skb_any(new_skb);
			goto drop_and_reuse;
		}
$2 dma;`],
      declare('tlan_reset_lists', 'dma_addr_t\tdma'),
      ['tlan_reset_lists', /\t\t(\S+ = )dma_map_single[^;]*;/, `\
		dma = dma_map_single(&priv->pci_dev->dev, skb->data,
				     TLAN_MAX_FRAME_SIZE, DMA_FROM_DEVICE);
		if (${MAPPING_FAILED} dma)) {
			dev_kfree_skb_any(skb);
			skb = NULL;
			break;
		}
		$1dma;`],
    ],
  },
];
