#!/usr/bin/env bash
# The kernel's PRP, for comparison, with and without a loop on network A. One node sends numbered UDP
# datagrams, and the other counts what its application is handed. The loop is slowed to suit the emulator.
set -euo pipefail
uname -r

for name in switches 1 2; do
    ip netns add $name
    ip netns exec $name sysctl -qw net.ipv6.conf.{all,default}.disable_ipv6=1
done
for bus in a b; do
    ip -n switches link add br$bus up type bridge mcast_snooping 0
    for node in 1 2; do
        ip -n switches link add name $bus$node up master br$bus type veth \
            peer name en$bus address 02:00:00:00:00:0$node netns $node
        ip -n $node link set en$bus up
    done
done
for node in 1 2; do
    ip -n $node link add prp0 type hsr slave1 ena slave2 enb proto 1
    ip -n $node address add 192.0.2.$node/24 brd + dev prp0
    ip -n $node link set prp0 up
    ip -n $node neighbour add 192.0.2.$((3 - node)) lladdr 02:00:00:00:00:0$((3 - node)) dev prp0
done

trial() {
    ip netns exec 2 python3 - "$1" <<'PYTHON' &
import contextlib, socket, sys, time
port = socket.socket(type=socket.SOCK_DGRAM)
port.bind(("", 7000))
port.settimeout(1)
came, end = {b"unicast": [], b"broadcast": []}, time.time() + 20
while time.time() < end:
    with contextlib.suppress(TimeoutError):
        kind, number = port.recv(99).split()
        came[kind].append(number)
for kind, numbers in came.items():
    once = len(set(numbers))
    print(f"{sys.argv[1]}, {kind.decode()}: of 400, {400 - once} lost; {len(numbers) - once} repeats")
PYTHON
    until ip netns exec 2 ss --udp --all --numeric | grep --quiet :7000; do sleep 0.2; done
    ip netns exec 1 python3 - <<'PYTHON'
import socket, time
port = socket.socket(type=socket.SOCK_DGRAM)
port.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
for number in range(400):
    port.sendto(b"unicast %d" % number, ("192.0.2.2", 7000))
    port.sendto(b"broadcast %d" % number, ("192.0.2.255", 7000))
    time.sleep(0.02)
PYTHON
    wait
}

sleep 2
trial "no loop"
ip -n switches link add loop0 master bra type veth peer name loop1
ip -n switches link set loop1 master bra
for end in loop0 loop1; do
    ip netns exec switches tc qdisc add dev $end root tbf rate 300kbit burst 2k limit 200k
    ip -n switches link set $end up
done
sleep 1
trial "a loop on A"
