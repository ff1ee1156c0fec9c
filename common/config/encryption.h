#pragma once

/* The values of security.encryption. */
enum encryption {
	ENCRYPTION_OFF,
	ENCRYPTION_PREFER,
	ENCRYPTION_REQUIRE,
	ENCRYPTION_AUTHENTICATE,
};
