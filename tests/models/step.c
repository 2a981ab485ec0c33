/* A model with a restart file: step INPUT OUTPUT START END [FAULT [MARKER]].
 *
 * The file is classic NetCDF, whose last 17 big-endian doubles are x[8], memory[8] and a count.
 * `memory` lags behind x and acts on it, so a member that got another's file would show. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { N = 8, VALUES = 2 * N + 1 };

static void swap(unsigned char *to, const unsigned char *from) {
    for (int i = 0; i < 8 * VALUES; i++) to[i] = from[i ^ 7];
}

int main(int count, char **words) {
    static unsigned char bytes[1 << 16];
    double x[VALUES], next[N], *memory = x + N;
    FILE *file = fopen(words[1], "rb");
    size_t size = fread(bytes, 1, sizeof bytes, file);
    unsigned char *tail = bytes + size - sizeof x;
    swap((unsigned char *)x, tail);
    for (int step = atoi(words[3]); step < atoi(words[4]); step++) {
        for (int i = 0; i < N; i++) next[i] = 0.9 * x[(i + 1) % N] + 0.2 * memory[i];
        for (int i = 0; i < N; i++) memory[i] = 0.5 * memory[i] + 0.25 * x[i], x[i] = next[i];
        x[2 * N] += 1;
    }
    const char *fault = count > 5 && atoi(words[4]) == 3 ? words[5] : "";
    if (count > 6 && *fault && !fopen(words[6], "wx")) fault = ""; /* only the first time */
    printf("fault: %s\n", fault);
    fflush(stdout);
    if (!strcmp(fault, "crash")) return 3;
    if (!strcmp(fault, "hang")) sleep(100);
    if (!strcmp(fault, "silent")) return 0;
    if (!strcmp(fault, "nan")) x[0] = strtod("nan", NULL);
    swap(tail, (unsigned char *)x);
    file = fopen(words[2], "wb");
    fwrite(bytes, 1, strcmp(fault, "short") ? size : size - 100, file);
    return fclose(file);
}
