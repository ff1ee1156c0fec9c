/* What the traffic needs of a routing protocol. */
#pragma once

#include "tools/radio/world.hh"

#include <memory>

struct Flow {
	unsigned int number;
	unsigned int from, to; /* if any gateway will do, `to` is the nearest */
	bool to_gateway, both_ways;
};

/* In the range for benchmarks, 198.18.0.0/15. */
constexpr uint32_t address_of(unsigned int node)
{
	return 0xc6120001 + node;
}

constexpr uint16_t TRAFFIC_PORT = 9;

class Protocol
{
public:
	virtual ~Protocol() = default;

	/* As one UDP datagram. */
	virtual void send(const Flow &flow, const Bytes &payload) = 0;
	virtual uint64_t discoveries() const = 0;

	virtual uint64_t split_packets() const
	{
		return 0;
	}

	/* Not finite if the protocol does not say. */
	virtual double link_lifetime_s(unsigned int /* node */, unsigned int /* other */)
	{
		return NAN;
	}

	/* Is given the node that a packet has reached, and bytes that end with the payload. */
	std::function<void(unsigned int, const Bytes &)> deliver;
};

std::unique_ptr<Protocol> make_braid(World &world, uint32_t seed);
std::unique_ptr<Protocol> make_baseline(World &world, enum routing routing);
