#include "controlplane/core/base/env.h"

#include <stdarg.h>
#include <stdio.h>

void env_init(struct core_env *env, const struct core_settings *settings, int64_t now_us,
	      void *hook_context)
{
	*env = (struct core_env){
		.settings = *settings,
		.id = settings->id,
		.now_us = now_us,
		.started_us = now_us,
		.hook_context = hook_context,
	};
	env->random = env_nonce(env);
	env->instance = env->announced_instance = env_nonce(env) | 1;
}

void env_emit(struct core_env *env, const struct msg *msg)
{
	env->settings.emit(env->settings.context, msg);
}

void env_notify(struct core_env *env, struct core_event event, const char *format, ...)
{
	va_list args;

	if (env->settings.notify == NULL)
		return;
	va_start(args, format);
	vsnprintf(event.text, sizeof(event.text), format, args);
	va_end(args);
	env->settings.notify(env->settings.context, &event);
}

int64_t env_jitter(struct core_env *env, int64_t interval_us, double low, double high)
{
	return (int64_t)((double)interval_us * (low + (high - low) * random_unit(&env->random)));
}

uint64_t env_nonce(struct core_env *env)
{
	uint8_t tag[TAG_BYTES];
	uint64_t nonce;

	env->nonces++;
	auth_tag(env->settings.seed, &env->nonces, sizeof(env->nonces), tag);
	memcpy(&nonce, tag, sizeof(nonce));
	return nonce;
}
