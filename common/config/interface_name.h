/* The names of interfaces. */
#pragma once

#include <net/if.h>

/* The cause and the remedy, to follow the quoted name in a sentence. NULL if it is plausible. */
const char *interface_name_mistake(const char *name);

/* Names the TAP device through which the kernel reaches a DPDK port. */
void name_twin(char name[IF_NAMESIZE], const char *host, const char *port, unsigned int index);
