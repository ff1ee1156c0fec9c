/* The estimate of a link's rate. tests/simulated/test_link_rate.py has it on whole nodes. */
#include "common/link/capacity.h"
#include "tests/unit/base/unit.h"

/* Half the rate is offered. For a while the neighbour reads late, and then it catches up. */
TEST(a_stalled_neighbour_does_not_lower_the_rate)
{
	for (int64_t stall_us = 50 * MSEC; stall_us <= 400 * MSEC; stall_us += 50 * MSEC) {
		struct capacity capacity;

		capacity_init(&capacity, 100e6);
		for (int64_t sent_us = 0; sent_us < 2 * SEC + stall_us; sent_us += 10 * MSEC) {
			uint32_t bytes = sent_us * 50 / 8;
			bool stalled = sent_us > SEC && sent_us < SEC + stall_us;
			int64_t read_us =
				stalled ? SEC + stall_us + (sent_us - SEC) / 100 : sent_us;

			capacity_update(&capacity,
					&(struct delivery_sample){sent_us, read_us, bytes, read_us,
								  bytes, true});
		}
		assert_near(capacity.shaping_bps, 100e6, 1e6);
	}
}

RUN(T(a_stalled_neighbour_does_not_lower_the_rate))
