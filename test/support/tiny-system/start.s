# The boot sector of a real-mode system, and its entry for the card's interrupt.
	.code16
	.section .boot, "ax"
	ljmp $0, $1f
1:	xor %eax, %eax
	mov %ax, %ds
	mov %ax, %es
	mov %ax, %ss
	mov $0x7c00, %esp
	mov $0x0208, %ax
	mov $2, %cx
	mov $0, %dh
	mov $0x7e00, %bx
	push %edx
	int $0x13
	calll main

	.org 510
	.word 0xaa55

	.text
	.globl entry
entry:	pushal
	push %ds
	push %es
	mov %ss, %si
	mov %esp, %edi
	xor %ax, %ax
	mov %ax, %ds
	mov %ax, %es
	mov %ax, %ss
	mov $0x7000, %esp
	cld
	calll handle_interrupt
	mov %si, %ss
	mov %edi, %esp
	pop %es
	pop %ds
	mov $0x20, %al
	out %al, $0xa0
	out %al, $0x20
	popal
	iret
