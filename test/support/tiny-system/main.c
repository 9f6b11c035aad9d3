/*
 * A real-mode system that answers ARP and ping at 10.0.2.15. The keys d and u take its card down and up, and it
 * echoes its serial port in capitals. With DISK it writes to its disk after each frame. With RACE it leaves
 * interrupts on while it sets the LEDs. With MASKS it turns the card's off meanwhile, and its handler keeps away.
 */
typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned u32;

enum { HOST_CMD, CH_PARM = 4, DIO_ADR = 8, HOST_INT = 10, DIO_DATA = 12 };
enum { GO = 1u << 31, ACK = 1 << 29, RX = 1 << 19, RESET = 1 << 15, DONE = 0x4000 };
enum { INTS_ON = 1 << 10, INTS_OFF = 1 << 11 };
enum { STATISTICS = 8, RX_EOF = 12, RX_EOC = 28, LISTS = 8, SIZE = 1536 };

struct list { u32 next; volatile u16 status, size; u32 count, buffer, unused[18]; };
#define RX_LIST(i) ((struct list *)0x1000 + (i) % LISTS)
#define TX_LIST ((struct list *)0x1400)
#define BUFFER(i) ((u8 *)0x2000 + (i) % LISTS * SIZE)

static const u8 self[10] = { 0x52, 0x54, 0, 0x54, 0x4c, 1, 10, 0, 2, 15 };
static u16 base = 1, head = 1;
static volatile u16 frames = 1;
extern void entry(void);

#define OUT(port, value) asm volatile("out %0, %w1" : : "a"(value), "d"(port) : "memory")
#define IN(type, port) ({ type v; asm volatile("in %w1, %0" : "=a"(v) : "d"(port) : "memory"); v; })
#define BIOS(number, a, b, c, d) ({ u16 r = a; asm volatile("int $" #number : "+a"(r) : "b"(b), "c"(c), "d"(d) : "memory"); r; })

static void set(u16 address, u8 value)
{
	OUT(base + DIO_ADR, address);
	OUT(base + DIO_DATA + (address & 3), value);
}

static u8 get(u16 address)
{
	OUT(base + DIO_ADR, address);
	return IN(u8, base + DIO_DATA + (address & 3));
}

static void copy(u8 *to, const u8 *from, int length)
{
	while (length--)
		*to++ = *from++;
}

static void print(const char *text)
{
	while (*text)
		BIOS(0x10, 0x0e00 | *text++, 0, 0, 0);
}

static void go(struct list *list, u32 channel)
{
	OUT(base + CH_PARM, (u32)list);
	OUT(base + HOST_CMD, GO | channel);
}

static void post(u16 i)
{
	struct list *list = RX_LIST(i);

	list->next = list->status = 0;
	list->count = 1u << 31 | SIZE;
	list->buffer = (u32)BUFFER(i);
	RX_LIST(i + LISTS - 1)->next = (u32)list;
}

static void answer(u8 *frame, u16 size)
{
	if (frame[13] == 6 && frame[21] == 1 && frame[41] == self[9]) {
		frame[21] = 2;
		copy(frame + 32, frame + 22, 10);
		copy(frame + 22, self, 10);
	} else if (frame[13] == 0 && frame[23] == 1 && frame[34] == 8) {
		u32 sum = (frame[36] << 8 | frame[37]) + 0x800;

		sum += sum >> 16;
		frame[34] = 0, frame[36] = sum >> 8, frame[37] = sum;
		copy(frame + 30, frame + 26, 4);
		copy(frame + 26, self + 6, 4);
	} else
		return;
	copy(frame, frame + 6, 6);
	copy(frame + 6, self, 6);
	*TX_LIST = (struct list){ 0, 0x3000, size, 1u << 31 | size, (u32)frame };
	go(TX_LIST, 0);
	while (!(TX_LIST->status & DONE));
	frames++;
}

static volatile u8 masked;

void handle_interrupt(void)
{
	u16 cause = masked ? 0 : IN(u16, base + HOST_INT);

	if (!cause)
		return;
	OUT(base + HOST_INT, cause);
	if (cause == RX_EOF) {
		answer(BUFFER(head), RX_LIST(head)->size);
		post(head++);
	}
	for (u16 address = 0x30; cause == STATISTICS && address < 0x43; address++)
		get(address);
	get(0);
	OUT(base + HOST_CMD, ACK | (u32)cause << 16 | 1);
	if (cause == RX_EOC)
		go(RX_LIST(head), RX);
}

static void up(void)
{
	OUT(base + HOST_CMD, (u32)RESET);
	OUT(base + HOST_CMD, 0x2001u);
	set(1, 8);
	for (u16 i = 0; i < 6; i++)
		set(0x10 + i, self[i]);
	set(0, 0xc4);
	for (u16 i = 0; i < LISTS; i++)
		post(head + i);
	RX_LIST(head + LISTS - 1)->next = 0;
	go(RX_LIST(head), RX);
	OUT(base + HOST_CMD, (u32)INTS_ON);
	print("up\r\n");
}

static void set_leds(u8 value)
{
	if (MASKS) {
		OUT(base + HOST_CMD, (u32)INTS_OFF);
		masked = 1;
	} else if (!RACE)
		asm volatile("cli");
	OUT(base + DIO_ADR, (u16)0x44);
	OUT(base + DIO_DATA, value);
	masked = 0;
	if (MASKS)
		OUT(base + HOST_CMD, (u32)INTS_ON);
	asm volatile("sti");
}

static u32 config(u32 slot, u32 offset)
{
	OUT(0xcf8, 1u << 31 | slot << 11 | offset);
	return IN(u32, 0xcfc);
}

void main(u8 drive)
{
	u32 slot = 0;
	u16 written = 0, is_up = 1, tick = 0;

	while ((u16)config(slot, 0) != 0x0e11)
		slot++;
	base = config(slot, 0x10) & ~3;
	u8 line = config(slot, 0x3c) - 8;

	config(slot, 4);
	OUT(0xcfc, (u16)5);
	*(volatile u32 *)(4 * (0x70 + line)) = (u32)entry;
	up();
	OUT(0xa1, (u8)(IN(u8, 0xa1) & ~(1 << line)));
	for (;;) {
		asm volatile("sti; hlt" : : : "memory");
		if (IN(u8, 0x3fd) & 1)
			OUT(0x3f8, (u8)(IN(u8, 0x3f8) & ~0x20));
		if (*(volatile u16 *)0x41a != *(volatile u16 *)0x41c) {
			asm volatile("cli");
			is_up = (u8)BIOS(0x16, 0, 0, 0, 0) == 'u';
			OUT(base + HOST_CMD, (u32)RESET);
			is_up ? up() : print("down\r\n");
		}
		if (DISK && written != frames) {
			written = frames;
			BIOS(0x13, 0x0301, 0x2000, 12, drive);
			set_leds(0x11);
		}
		if (is_up && tick != *(volatile u16 *)0x46c >> 3) {
			tick = *(volatile u16 *)0x46c >> 3;
			set_leds(1);
		}
	}
}
