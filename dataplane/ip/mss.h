/* Lowers the MSS that a TCP SYN offers, so that the connection's packets fit their paths. */
#pragma once

/* `length` is what the packet holds from the TCP header on. */
void clamp_mss(void *tcp_header, unsigned int length, unsigned int mss);
