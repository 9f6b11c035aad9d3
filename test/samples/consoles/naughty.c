/* The logs in this folder are the consoles of guests that ran "insmod naughty.ko bug=NAME" for some of these. */
#include <linux/delay.h>
#include <linux/etherdevice.h>
#include <linux/interrupt.h>
#include <linux/ioport.h>
#include <linux/irq.h>
#include <linux/module.h>

static char *bug = "";
module_param(bug, charp, 0);
static int *volatile nowhere;
static struct napi_struct napi;

static noinline void bad_warn(void) { WARN_ON(!nowhere); }
static noinline void bad_null(void) { *nowhere = 1; }
static noinline void bad_int3(void) { asm volatile("int3; nop"); }
static noinline void bad_sleep(void) { local_bh_disable(); msleep(1); barrier(); }
static noinline void bad_release(void) { release_region(0x7770, 4); }
static void bad_tasklet(struct tasklet_struct *self) { preempt_disable(); }
static DECLARE_TASKLET(tasklet, bad_tasklet);
static irqreturn_t bad_handler(int irq, void *data) { return 77; }

static int bad_poll(struct napi_struct *self, int budget)
{
	napi_complete(self);
	return budget + 1;
}

static noinline void bad_checksum(struct net_device *dev)
{
	struct sk_buff *skb = netdev_alloc_skb(dev, 64);

	memset(skb_put(skb, 20), 1, 20);
	skb->ip_summed = CHECKSUM_COMPLETE;
	netdev_rx_csum_fault(dev, skb);
	kfree_skb(skb);
}

static noinline void raise_irq(void)
{
	int irq = irq_alloc_desc(0);

	irq_set_chip_and_handler(irq, &dummy_irq_chip, handle_simple_irq);
	if (request_irq(irq, bad_handler, 0, "naughty", NULL))
		return;
	generic_handle_irq_safe(irq);
	free_irq(irq, NULL);
}

static int __init start(void)
{
	struct net_device *dev = alloc_etherdev(0);

	printk("naughty: DEBUG: open\n");
	if (!strcmp(bug, "warn")) bad_warn();
	if (!strcmp(bug, "null")) bad_null();
	if (!strcmp(bug, "int3")) bad_int3();
	if (!strcmp(bug, "sleep")) bad_sleep();
	if (!strcmp(bug, "release")) bad_release();
	if (!strcmp(bug, "checksum")) bad_checksum(dev);
	if (!strcmp(bug, "irq")) raise_irq();
	if (!strcmp(bug, "softirq")) tasklet_schedule(&tasklet);
	if (!strcmp(bug, "budget")) {
		netif_napi_add(dev, &napi, bad_poll);
		napi_enable(&napi);
		local_bh_disable();
		napi_schedule(&napi);
		local_bh_enable();
		netif_napi_del(&napi);
	}
	msleep(50);
	return 0;
}

static void __exit stop(void) {}
module_init(start);
module_exit(stop);
MODULE_LICENSE("Dual MIT/GPL");
