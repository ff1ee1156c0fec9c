#include "common/config/port_fault.h"

#include "common/base/interface.h"
#include "common/base/pci.h"

#define FAULT(kind, ...) (error_set(error, __VA_ARGS__), kind)

/*
 * XDP on the lower interface sees a frame first. It can leave the upper one's alone only by a VLAN
 * tag that is still in the frame, and the kernel removes that at the lowest interface of a stack.
 */
static bool takes_frames_of(const char *lower, const struct interface *its)
{
	struct interface_list below_lower;

	interface_list_below(lower, &below_lower);
	return strncmp(its->driver, "802.1Q", 6) != 0 || below_lower.count > 0 ||
	       interface_feature(lower, "rx-vlan-hw-parse") == FEATURE_STUCK_ON;
}

static enum port_fault find_on_interface(const struct config *config,
					 const struct port_config *port, struct error *error)
{
	const char *name = port->device;
	struct interface_list below;
	struct interface interface;

	if (!interface_query(name, &interface))
		return FAULT(PORT_UNUSABLE,
			     "there is no interface %s: check the name with `ip link`", name);
	if (!interface.ethernet)
		return FAULT(PORT_UNUSABLE, "%s is not Ethernet: name an Ethernet interface", name);
	if (!interface.up)
		return FAULT(PORT_UNUSABLE, "%s is down: ip link set %s up", name, name);
	interface_list_below(name, &below);
	for (const struct port_config *other = config->ports;
	     other < config->ports + config->port_count && port->role == ROLE_MESH; other++)
		if (other->kind == PORT_INTERFACE && interface_is_listed(&below, other->device) &&
		    takes_frames_of(other->device, &interface))
			return FAULT(
				PORT_UNUSABLE,
				"port %s would take the frames of %s, which lies on it: remove "
				"one of the two ports, or give each a VLAN of its own on %s",
				other->name, name, other->device);
	if (interface.rx_queues > PORT_QUEUES_MAX)
		return FAULT(PORT_DOUBTFUL,
			     "%s has %u receive queues, and only %d are read: ethtool -L %s "
			     "%s %d",
			     name, interface.rx_queues, PORT_QUEUES_MAX, name,
			     interface.has_combined_queues ? "combined" : "rx", PORT_QUEUES_MAX);
	return PORT_SOUND;
}

static enum port_fault find_on_uplink(const char *name, struct error *error)
{
	struct interface interface;

	if (strncmp(name, "braid", 5) == 0 && name[5] != '\0' &&
	    name[5 + strspn(name + 5, "0123456789")] == '\0')
		return FAULT(PORT_UNUSABLE,
			     "%s leads into the mesh, which cannot carry its own tunnel: name the "
			     "uplink in `via`",
			     name);
	if (!interface_query(name, &interface))
		return FAULT(PORT_UNUSABLE,
			     "there is no interface %s: connect the uplink, or check the name with "
			     "`ip link`",
			     name);
	if (!interface.up)
		return FAULT(PORT_UNUSABLE, "%s is down: ip link set %s up", name, name);
	if (!interface.carrier)
		return FAULT(PORT_UNUSABLE, "%s has no carrier: check the cable or the modem",
			     name);
	return PORT_SOUND;
}

static enum port_fault find_on_pci(const struct port_config *port, struct error *error)
{
	struct pci_device device;
	const char *address = device.address;

	if (!pci_query(port->device, &device))
		return FAULT(PORT_UNUSABLE,
			     "there is no PCI device %s: check the address with `lspci -D`",
			     address);
	if (!device.is_network)
		return FAULT(PORT_UNUSABLE,
			     "%s is not a network card: check the address with `lspci -D`",
			     address);
	if (strcmp(device.driver, "vfio-pci") == 0 && device.group_mate[0] != '\0')
		return FAULT(PORT_UNUSABLE,
			     "%s shares its IOMMU group with %s, which the kernel drives: make "
			     "both `pci` ports, or this one an `interface` port",
			     address, device.group_mate);
	if (pci_is_ready(&device))
		return PORT_SOUND;
	if (!device.has_iommu)
		return FAULT(pci_has_uio(&device) ? PORT_DOUBTFUL : PORT_UNUSABLE,
			     "%s is behind no IOMMU, which the service needs for vfio-pci: switch "
			     "on VT-d or AMD-Vi and boot with intel_iommu=on, or make this an "
			     "`interface` port",
			     address);
	if (pci_has_uio(&device))
		return FAULT(PORT_DOUBTFUL,
			     "its device is bound to %s, which the service may not use: modprobe "
			     "vfio-pci && dpdk-devbind.py -b vfio-pci %s",
			     device.driver, address);
	if (device.in_use_as[0] != '\0')
		return FAULT(PORT_UNUSABLE,
			     "its interface %s is in use by the kernel: if %s is the right card, "
			     "remove what is configured on it and run `braidctl bind`",
			     device.in_use_as, address);
	return FAULT(PORT_UNBOUND,
		     "its device is bound to %s, which DPDK cannot use: braidctl bind",
		     device.driver[0] != '\0' ? device.driver : "no driver");
}

enum port_fault port_find_fault(const struct config *config, const struct port_config *port,
				struct error *error)
{
	if (port->kind == PORT_INTERFACE)
		return find_on_interface(config, port, error);
	if (port->tunnel.via != NULL)
		return find_on_uplink(port->tunnel.via, error);
	return port->kind == PORT_PCI ? find_on_pci(port, error) : PORT_SOUND;
}
