/* The messages are built here from the kernel's header, not recorded from a radio. */
#include "controlplane/radio/nl80211.h"
#include "tests/unit/base/unit.h"

#include <linux/genetlink.h>
#include <linux/nl80211.h>

static _Alignas(struct nlmsghdr) char buffer[512];

static struct nlmsghdr *station_message(uint32_t expected_kbps, bool averaged)
{
	struct nlmsghdr *message = nl80211_ask_stations(buffer, 30, 4);
	struct nlattr *info, *rate;

	mnl_attr_put(message, NL80211_ATTR_MAC, 6, "\2\0\0\0\0\7");
	info = mnl_attr_nest_start(message, NL80211_ATTR_STA_INFO);
	mnl_attr_put_u32(message, NL80211_STA_INFO_INACTIVE_TIME, 10);
	mnl_attr_put_u8(message, NL80211_STA_INFO_SIGNAL, (uint8_t)-61);
	mnl_attr_put_u32(message, NL80211_STA_INFO_TX_PACKETS, 900);
	if (averaged) {
		mnl_attr_put_u8(message, NL80211_STA_INFO_SIGNAL_AVG, (uint8_t)-63);
		mnl_attr_put_u32(message, NL80211_STA_INFO_TX_FAILED, 7);
	}
	rate = mnl_attr_nest_start(message, NL80211_STA_INFO_TX_BITRATE);
	mnl_attr_put_u32(message, NL80211_RATE_INFO_BITRATE32, 3000);
	mnl_attr_nest_end(message, rate);
	if (expected_kbps > 0)
		mnl_attr_put_u32(message, NL80211_STA_INFO_EXPECTED_THROUGHPUT, expected_kbps);
	mnl_attr_nest_end(message, info);
	return message;
}

TEST(a_station_gives_its_signal_and_its_best_rate)
{
	struct station station;

	assert_true(nl80211_read_station(station_message(95000, true), &station));
	assert_true(station.ifindex == 4 && station.mac.bytes[5] == 7);
	assert_near(station.signal_dbm, -63, 0);
	assert_near(station.rate_bps, 95e6, 0);
	assert_true(station.counts_frames && station.sent == 900 && station.failed == 7);
	assert_true(nl80211_read_station(station_message(0, false), &station));
	assert_near(station.signal_dbm, -61, 0);
	assert_near(station.rate_bps, 180e6, 1);
	assert_false(station.counts_frames);
}

TEST(a_message_cut_short_describes_no_station)
{
	const struct nlmsghdr *whole = station_message(95000, true);
	struct station station;

	for (uint32_t length = sizeof(*whole); length < whole->nlmsg_len; length++) {
		struct nlmsghdr *cut = memcpy(xcalloc(length, 1), whole, length);

		cut->nlmsg_len = length;
		assert_false(nl80211_read_station(cut, &station));
		free(cut);
	}
}

TEST(the_family_is_read_from_the_controllers_answer)
{
	struct nlmsghdr *message = nl80211_ask_family(buffer);

	assert_int_equal(nl80211_read_family(message), 0);
	mnl_attr_put_u16(message, CTRL_ATTR_FAMILY_ID, 30);
	assert_int_equal(nl80211_read_family(message), 30);
}

RUN(T(a_station_gives_its_signal_and_its_best_rate), T(a_message_cut_short_describes_no_station),
    T(the_family_is_read_from_the_controllers_answer))
