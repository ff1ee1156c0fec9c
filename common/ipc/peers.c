#include "common/ipc/peers.h"

#include "common/ipc/accounts.h"

#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

static uid_t user_of(int socket)
{
	struct ucred peer = {.uid = NO_USER};
	socklen_t size = sizeof(peer);

	getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &peer, &size);
	return peer.uid;
}

static bool is_trusted(uid_t user, const char *owned_file)
{
	struct stat status;

	if (user == 0 || user == geteuid())
		return true;
	return stat(owned_file, &status) == 0 && status.st_uid == user;
}

int peer_check_controlplane(int socket, const char *key_file, struct error *error)
{
	uid_t user = user_of(socket);

	if (is_trusted(user, key_file) || (user != NO_USER && user == service_user()))
		return 0;
	return error_set(error,
			 "user %u may not attach as the control plane: run that as " SERVICE_USER
			 ", or as the owner of %s",
			 user, key_file);
}

int peer_check_dataplane(int socket, const char *runtime_dir, struct error *error)
{
	uid_t user = user_of(socket);

	if (is_trusted(user, runtime_dir))
		return 0;
	return error_set(error,
			 "user %u listens in place of the data plane: run that as root, or as the "
			 "owner of %s",
			 user, runtime_dir);
}
