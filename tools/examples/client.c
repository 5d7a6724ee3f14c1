/* Sends one telegram through a running daemon, then prints those that come for service 1.
 *
 *   cc -o client client.c && ./client SOCKET NODE TEXT
 */
#define _POSIX_C_SOURCE 200809L

#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>

int main(int argc, char **argv)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    if (argc != 4 || strlen(argv[1]) >= sizeof address.sun_path) {
        fputs("usage: client SOCKET NODE TEXT\n", stderr);
        return 2;
    }
    memcpy(address.sun_path, argv[1], strlen(argv[1]));
    int door = socket(AF_UNIX, SOCK_STREAM, 0);
    if (door < 0 || connect(door, (struct sockaddr *)&address, sizeof address) < 0) {
        perror(argv[1]);
        return 1;
    }

    dprintf(door, "en2 1\nbind 1 1\nsend 2 %s 1 %s", argv[2], *argv[3] ? "" : "-");
    for (const char *byte = argv[3]; *byte; byte++)
        dprintf(door, "%02x", (unsigned char)*byte);
    dprintf(door, "\n");

    FILE *replies = fdopen(door, "r");
    char line[4096], sender[6];
    while (replies && fgets(line, sizeof line, replies)) {
        int data = 0;
        if (strncmp(line, "ok 2 ", 5) == 0) {
            fputs(line + 5, stdout);
        } else if (sscanf(line, "telegram %*s %5s %n", sender, &data) == 1) {
            printf("node %s says ", sender);
            for (unsigned char byte; sscanf(line + data, "%2hhx", &byte) == 1; data += 2)
                putchar(byte);
            putchar('\n');
        } else if (strncmp(line, "error ", 6) == 0) {
            fputs(line, stderr);
            return 1;
        }
        fflush(stdout);
    }
    return 0;
}
