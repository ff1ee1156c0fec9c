#pragma once

/* The values of security.encryption. */
enum encryption {
	ENCRYPTION_OFF,
	ENCRYPTION_PREFER,
	ENCRYPTION_REQUIRE,
	ENCRYPTION_AUTHENTICATE,
};

/* Ends with NULL. */
extern const char *const encryption_names[];
