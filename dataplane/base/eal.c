#include "dataplane/base/eal.h"

#include "common/base/hugepages.h"
#include "dataplane/base/packet.h"

#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_log.h>
#include <sched.h>

/* Address space for the tables. Without hugepages, only the pages in use cost memory. */
#define TABLES_MB 320

static char complaint[256];
static bool complaint_is_new, has_pci;
static unsigned int hugepages_needed_mb;

static ssize_t keep_complaint(void *unused, const char *text, size_t size)
{
	(void)unused;
	if (!complaint_is_new)
		snprintf(complaint, sizeof(complaint), "%.*s", (int)size, text);
	complaint[strcspn(complaint, "\n")] = '\0';
	complaint_is_new = true;
	return (ssize_t)size;
}

const char *eal_last_complaint(int code)
{
	bool fresh = complaint_is_new;

	complaint_is_new = false;
	return fresh ? complaint : rte_strerror(abs(code));
}

int eal_out_of_memory(struct error *error, const char *what)
{
	if (hugepages_needed_mb == 0)
		return error_set(error, "no memory for %s: %s", what,
				 eal_last_complaint(rte_errno));
	return error_set(error,
			 "too few hugepages for %s: run `sysctl vm.nr_hugepages=%lu`, or set "
			 "dataplane.hugepages to false",
			 what, hugepages_for_mb(hugepages_needed_mb));
}

/* The main thread keeps off the workers' cores, where there are others. */
static void choose_cores(const struct config *config, cpu_set_t *rest, unsigned int *first)
{
	cpu_set_t allowed;

	sched_getaffinity(0, sizeof(allowed), &allowed);
	*rest = allowed;
	for (unsigned int i = 0; i < config->core_count; i++)
		CPU_CLR(config->cores[i], rest);
	if (CPU_COUNT(rest) == 0)
		*rest = allowed;
	/* The EAL starts on a worker's core, so that memory comes from that core's NUMA node. */
	*first = config->cores[0];
	if (config->core_count == 0 || !CPU_ISSET(*first, &allowed))
		for (*first = 0; !CPU_ISSET(*first, &allowed);)
			++*first;
}

static bool has_port_of_kind(const struct config *config, enum port_kind kind)
{
	for (unsigned int i = 0; i < config->port_count; i++)
		if (config->ports[i].kind == kind)
			return true;
	return false;
}

bool eal_has_pci(void)
{
	return has_pci;
}

static int run_eal(const struct config *config, bool verbose, unsigned int core,
		   unsigned int memory_mb)
{
	char lcores[32], memory[16];
	char *arguments[16] = {"braid", "--no-telemetry", "--lcores",
			       lcores,  "--log-level",    verbose ? "*:info" : "*:error"};

	int count = 6;

	snprintf(lcores, sizeof(lcores), "0@%u", core);
	snprintf(memory, sizeof(memory), "%u", memory_mb);
	has_pci = has_port_of_kind(config, PORT_PCI);
	if (has_pci) {
		/* Allowing an address that no card has keeps the EAL from taking every card. */
		arguments[count++] = "-a";
		arguments[count++] = "ffff:ff:1f.7";
	} else {
		arguments[count++] = "--no-pci";
	}
	if (config->hugepages) {
		arguments[count++] = "--in-memory";
	} else {
		arguments[count++] = "--no-huge";
		arguments[count++] = "--no-shconf";
		arguments[count++] = "-m";
		arguments[count++] = memory;
	}
	optind = 1;
	return rte_eal_init(count, arguments);
}

int eal_start(const struct config *config, unsigned int buffers, bool verbose, struct error *error)
{
	const bool for_devices = config->hugepages || has_port_of_kind(config, PORT_PCI) ||
				 has_port_of_kind(config, PORT_VDEV);
	unsigned int pool_mb =
		(unsigned int)((uint64_t)buffers * PACKET_FOOTPRINT(packet_frame_max) >> 20) + 1;
	unsigned int core;
	cpu_set_t rest;

	hugepages_needed_mb = config->hugepages ? HUGEPAGES_LEAST_MB + pool_mb + pool_mb / 8 : 0;
	if (config->hugepages && hugepages_free_mb() == 0)
		return eal_out_of_memory(error, "DPDK");
	if (!verbose)
		rte_openlog_stream(
			fopencookie(NULL, "w", (cookie_io_functions_t){.write = keep_complaint}));
	choose_cores(config, &rest, &core);
	if (run_eal(config, verbose, core, TABLES_MB + 2 * pool_mb) < 0)
		return error_set(error, "cannot start DPDK (%s): run with -v for its log",
				 eal_last_complaint(rte_errno));
	eal_last_complaint(0);
	if (!packet_pool_create(buffers, for_devices))
		return eal_out_of_memory(error, "the packet buffers");
	sched_setaffinity(0, sizeof(rest), &rest);
	return 0;
}
