#include "tools/ctl/bind.h"

#include "common/base/pci.h"
#include "common/config/port_fault.h"

#include <spawn.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

static bool load_vfio(void)
{
	char *words[] = {"modprobe", "vfio-pci", NULL};
	int status;
	pid_t pid;

	if (posix_spawnp(&pid, words[0], NULL, NULL, words, environ) == 0)
		waitpid(pid, &status, 0);
	return access("/sys/bus/pci/drivers/vfio-pci", F_OK) == 0;
}

static void bind_port(const struct config *config, const struct port_config *port)
{
	/* Even for a card that is absent: DPDK looks for vfio only as it starts. */
	bool has_vfio = load_vfio();
	struct pci_device device;
	struct error error;

	if (port_find_fault(config, port, &error) != PORT_UNBOUND ||
	    !pci_query(port->device, &device))
		return;
	if (!has_vfio)
		log_line("cannot load the module vfio-pci: run as root, on a kernel that has it");
	else if (pci_bind_vfio(&device, &error) < 0)
		log_line("%s", error.text);
	else
		printf("Bound %s to vfio-pci.\n", device.address);
}

int command_bind(const struct invocation *call)
{
	struct error error;
	struct config *config = config_load_in_force(call->config_file, &error);
	int status = EXIT_SUCCESS;

	if (config == NULL) {
		log_line("%s", error.text);
		return EXIT_FAILURE;
	}
	for (unsigned int i = 0; i < config->port_count; i++)
		if (config->ports[i].kind == PORT_PCI)
			bind_port(config, &config->ports[i]);
	/* Only now, since a card may have had to wait for another of its IOMMU group. */
	for (const struct port_config *port = config->ports;
	     port < config->ports + config->port_count; port++) {
		if (port->kind != PORT_PCI || port_find_fault(config, port, &error) == PORT_SOUND)
			continue;
		log_line("port %s: %s", port->name, error.text);
		status = EXIT_FAILURE;
	}
	config_free(config);
	return status;
}
