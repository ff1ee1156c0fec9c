/* Starts DPDK with arguments made from the configuration, and keeps its log to itself. */
#pragma once

#include "common/config/config.h"

/* Also makes the packet pool, of this many buffers. */
int eal_start(const struct config *config, unsigned int buffers, bool verbose, struct error *error);

/* Only if it has started with a `pci` port. */
bool eal_has_pci(void);

/* The first error that DPDK has logged since the last call, or else the text for `code`. */
const char *eal_last_complaint(int code);

/* Sets the error for something that DPDK could not allocate, with the remedy. */
int eal_out_of_memory(struct error *error, const char *what);
