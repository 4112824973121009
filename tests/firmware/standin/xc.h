/* A stand-in for the compiler's device header. Each access to a register goes through `touch`. */
#ifndef XC_H
#define XC_H
#include <stdint.h>

volatile void *touch(const char *name);
void chip_waits(void);

#define WORD(name) (*(volatile uint16_t *)touch(name))
#define BITS(name, ...) (*(volatile struct { uint16_t __VA_ARGS__; } *)touch(name))
#define IFS0bits BITS("IFS0", : 3, T1IF : 1)
#define IEC0bits BITS("IEC0", : 3, T1IE : 1)
#define IPC0bits BITS("IPC0", : 12, T1IP : 3)
#define LATAbits BITS("LATA", : 4, LATA4 : 1)
#define TRISAbits BITS("TRISA", : 4, TRISA4 : 1)
#define LATDbits BITS("LATD", LATD0 : 1, LATD1 : 1)
#define TRISDbits BITS("TRISD", TRISD0 : 1, TRISD1 : 1)
#define RPINR14bits BITS("RPINR14", QEA1R : 7, : 1, QEB1R : 7)
#define RPOR2bits BITS("RPOR2", : 8, RP39R : 6)
#include "registers.h"

#define __builtin_write_OSCCONH(value) (WORD("OSCCON") = (value) << 8)
#define __builtin_write_OSCCONL(value) (WORD("OSCCON") |= 0xFF & (value))
#define Nop()
#define ClrWdt() chip_waits()
#define interrupt used
#define auto_psv used
#define no_auto_psv used
#endif
