#include "controlplane/core/neighbor/ports.h"

#include "common/link/load.h"

#include <stdlib.h>

struct ports {
	struct table table;
};

struct ports *ports_create(void)
{
	return NEW(struct ports, .table = TABLE_OF(struct core_port, number, PORT_NUMBER_MAX));
}

void ports_destroy(struct ports *self)
{
	table_clear(&self->table);
	free(self);
}

const struct table *ports_table(const struct ports *self)
{
	return &self->table;
}

struct core_port *port_find(const struct ports *self, uint8_t number)
{
	return table_find(&self->table, &number);
}

struct core_port *ports_update(struct ports *self, const struct msg_port *report)
{
	struct core_port *port = report->is_mesh ? table_get(&self->table, &report->number) : NULL;
	bool came_up;

	if (port == NULL)
		return NULL;
	came_up = report->up && (!port->up || !mac_equal(&port->mac, &report->mac));
	memcpy(port->name, report->name, sizeof(port->name) - 1);
	port->up = report->up;
	port->backup = report->backup;
	port->mac = report->mac;
	port->channel = report->channel;
	if (port->rate_bps == 0 && port_shares_channel(port))
		port->rate_bps = (double)report->rate_bps;
	return came_up ? port : NULL;
}

void port_set_silent(struct core_port *port, bool silent)
{
	port->silent = silent;
}

uint16_t ports_only_channel(const struct ports *self)
{
	const struct core_port *port;
	uint16_t channel = 0;

	TABLE_FOREACH(port, &self->table) {
		if (!port_shares_channel(port) || (channel != 0 && port->channel != channel))
			return 0;
		channel = port->channel;
	}
	return channel;
}

float ports_own_airtime(const struct ports *self, const struct core_port *port)
{
	const struct core_port *other;
	float airtime = 0;

	if (!port_shares_channel(port))
		return 0;
	TABLE_FOREACH(other, &self->table)
		if (other->channel == port->channel)
			airtime += other->airtime;
	return airtime;
}

int64_t port_airtime_us(const struct core_port *port, double bytes, double share)
{
	double contenders =
		port_shares_channel(port) ? port->neighbor_count + port->stranger_count + 1 : 1;

	if (port_shares_channel(port))
		bytes += CHANNEL_FRAME_BYTES;
	return port->rate_bps > 0
		       ? (int64_t)(8 * bytes * contenders * SEC / (share * port->rate_bps))
		       : 0;
}

int64_t channel_pause_us(const struct core_port *port, double bytes, double share)
{
	return port_shares_channel(port) ? port_airtime_us(port, bytes, share) : 0;
}

int64_t channel_jitter_us(struct core_env *env, const struct core_port *port, int64_t most_us)
{
	return port_shares_channel(port) ? env_jitter(env, most_us, 0, 1) : 0;
}
