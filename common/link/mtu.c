#include "common/link/mtu.h"

#include "common/wire/wire.h"

void mtu_init(struct mtu_search *search, uint16_t ceiling)
{
	*search = (struct mtu_search){
		.mtu = MIN(ceiling, MESH_MTU_MAX),
		.ceiling = ceiling,
		.sent_us = NEVER,
		.finished_us = LONG_AGO,
		.raised_us = LONG_AGO,
	};
}

/* Most searches only confirm the present size. Now and then one looks above it. */
static void begin(struct mtu_search *search, int64_t now_us, bool link_active)
{
	search->fits = MIN(MTU_FLOOR, search->ceiling);
	search->most = search->trying = search->mtu;
	if (now_us - search->raised_us >= (link_active ? MTU_RAISE_US : MTU_IDLE_RAISE_US)) {
		search->raised_us = now_us;
		search->most = search->ceiling;
	}
}

static void narrow(struct mtu_search *search, int64_t now_us)
{
	search->losses = 0;
	search->sent_us = NEVER;
	if (search->fits >= search->most) {
		search->mtu = search->fits;
		search->trying = 0;
		search->finished_us = now_us;
	} else if (search->trying == search->mtu && search->fits == search->mtu) {
		/* If one byte more fails, nothing has changed and the search is over. */
		search->trying++;
	} else {
		search->trying = (search->fits + search->most + 1) / 2;
	}
}

uint16_t mtu_next_probe(struct mtu_search *search, int64_t now_us, bool link_active)
{
	if (search->trying == 0) {
		if (now_us - search->finished_us < (link_active ? MTU_CHECK_US : MTU_IDLE_CHECK_US))
			return 0;
		begin(search, now_us, link_active);
	}
	if (search->sent_us != NEVER)
		return 0;
	search->sent_us = now_us;
	return search->trying;
}

void mtu_probe_answered(struct mtu_search *search, int64_t now_us, uint16_t size)
{
	if (size != search->trying)
		return;
	search->fits = size;
	narrow(search, now_us);
}

void mtu_echo_answered(struct mtu_search *search, int64_t now_us, int64_t sent_us,
		       unsigned int losses_needed)
{
	if (sent_us < search->sent_us)
		return;
	search->sent_us = NEVER;
	if (++search->losses < losses_needed)
		return;
	search->most = search->trying - 1;
	narrow(search, now_us);
}
