# make EXPORT=DIR builds DIR/meter, where DIR is the --out of "hushsum keys export". It needs libmbedtls-dev.
EXPORT ?= .
CFLAGS ?= -O2 -std=c99 -Wall -Wextra -Wpedantic
SOURCES = $(wildcard *.c ../*.c)

$(EXPORT)/meter: $(SOURCES) $(wildcard *.h ../*.h) $(EXPORT)/hushsum_channels.h
	$(CC) $(CFLAGS) -I.. -I$(EXPORT) -o $@ $(SOURCES) -lmbedtls -lmbedx509 -lmbedcrypto
