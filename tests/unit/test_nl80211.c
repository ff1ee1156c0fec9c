/* The messages are built here from the kernel's header, not recorded from a radio. */
#include "controlplane/radio/nl80211.h"
#include "controlplane/radio/station_list.h"
#include "tests/unit/base/unit.h"

#include <errno.h>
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

/* As a driver without a rate control in the kernel answers. Rates are in 100 kbit/s. */
static struct nlmsghdr *firmware_message(uint32_t tx_rate, uint32_t rx_rate, int link_state)
{
	struct nlmsghdr *message = nl80211_ask_stations(buffer, 30, 4);
	struct nlattr *info, *rate;

	mnl_attr_put(message, NL80211_ATTR_MAC, 6, "\2\0\0\0\0\7");
	info = mnl_attr_nest_start(message, NL80211_ATTR_STA_INFO);
	rate = mnl_attr_nest_start(message, NL80211_STA_INFO_TX_BITRATE);
	mnl_attr_put_u32(message, NL80211_RATE_INFO_BITRATE32, tx_rate);
	mnl_attr_nest_end(message, rate);
	rate = mnl_attr_nest_start(message, NL80211_STA_INFO_RX_BITRATE);
	mnl_attr_put_u32(message, NL80211_RATE_INFO_BITRATE32, rx_rate);
	mnl_attr_nest_end(message, rate);
	mnl_attr_put_u8(message, NL80211_STA_INFO_PLINK_STATE, link_state);
	mnl_attr_nest_end(message, info);
	return message;
}

TEST(a_bands_first_rate_gives_way_to_the_rate_of_arrival)
{
	static const struct {
		uint32_t tx_rate, rx_rate;
		double bps;
	} cases[] = {{60, 3000, 180e6}, {10, 3000, 180e6}, {0, 3000, 180e6},
		     {60, 10, 3.6e6},   {60, 0, 3.6e6},    {65, 3000, 3.9e6}};
	struct station station;

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		assert_true(nl80211_read_station(
			firmware_message(cases[i].tx_rate, cases[i].rx_rate, NL80211_PLINK_ESTAB),
			&station));
		assert_near(station.rate_bps, cases[i].bps, 1);
	}
	assert_true(nl80211_read_station(firmware_message(0, 0, NL80211_PLINK_ESTAB), &station));
	assert_true(isnan(station.rate_bps));
}

TEST(a_mesh_station_that_is_no_peer_is_left_out)
{
	struct station station;

	assert_false(
		nl80211_read_station(firmware_message(540, 540, NL80211_PLINK_BLOCKED), &station));
	assert_false(
		nl80211_read_station(firmware_message(540, 540, NL80211_PLINK_LISTEN), &station));
}

TEST(the_end_of_a_list_says_whether_the_interface_is_a_radio)
{
	struct nlmsghdr *message = nl80211_ask_stations(buffer, 30, 4);
	unsigned int ifindex;

	assert_false(nl80211_read_end(message, &ifindex));
	message->nlmsg_type = NLMSG_DONE;
	*(int *)mnl_nlmsg_get_payload(message) = 0;
	assert_true(nl80211_read_end(message, &ifindex) && ifindex == 4);
	*(int *)mnl_nlmsg_get_payload(message) = -ENODEV;
	assert_true(nl80211_read_end(message, &ifindex) && ifindex == 0);
	message->nlmsg_type = NLMSG_ERROR;
	assert_true(nl80211_read_end(message, &ifindex) && ifindex == 0);
}

TEST(a_neighbour_without_a_station_gets_half_of_the_best_rate_and_nothing_else)
{
	struct station slow = {{{2, 0, 0, 0, 0, 1}}, 4, 10e6, -80, true, 9, 1}, fast = slow, hint;
	const struct mac far = {{2, 0, 0, 0, 0, 9}};
	struct station_list list = {0};

	assert_near(station_list_hint(&list, &far, false).rate_bps, UNKNOWN_RADIO_BPS, 0);
	assert_near(station_list_hint(&list, &far, true).rate_bps, 0, 0);
	fast.mac.bytes[5] = 2;
	fast.rate_bps = 80e6;
	station_list_add(&list, &fast);
	station_list_add(&list, &slow);
	hint = station_list_hint(&list, &slow.mac, false);
	assert_true(hint.rate_bps == 10e6 && hint.signal_dbm == -80 && hint.counts_frames);
	hint = station_list_hint(&list, &far, true);
	assert_true(hint.rate_bps == 40e6 && isnan(hint.signal_dbm) && !hint.counts_frames);
	list.stations[1].rate_bps = NAN;
	assert_near(station_list_hint(&list, &slow.mac, false).rate_bps, UNKNOWN_RADIO_BPS, 0);
	free(list.stations);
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
    T(a_bands_first_rate_gives_way_to_the_rate_of_arrival),
    T(a_mesh_station_that_is_no_peer_is_left_out),
    T(the_end_of_a_list_says_whether_the_interface_is_a_radio),
    T(a_neighbour_without_a_station_gets_half_of_the_best_rate_and_nothing_else),
    T(the_family_is_read_from_the_controllers_answer))
