/* IP packets at their last node: pop the header, and send each to its host or to the kernel. */
#pragma once

/* Enters IPv4 and IPv6 in the payload table. */
void egress_init(void);
