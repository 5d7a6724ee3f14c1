#!/usr/bin/env bash
# Runs a script under Debian's stock kernel in QEMU, for what a build machine's kernel may lack,
# and exits with its status. The guest has no network. It sees the host's /usr, and the project as
# its working directory, both read-only. Its time is slow and uneven.
#
#   netns-tests/vm/run.sh netns-tests/vm/vlan.sh
#
# Needs Debian with: qemu-system-x86 busybox-static cpio kmod xz-utils
set -euo pipefail
script=$(realpath "$1")
project=$(realpath "$(dirname "$0")/../..")
mkdir -p "$project/target/vm"
cd "$project/target/vm"

if [[ ! -d kernel ]]; then
    package=$(apt-cache search --names-only '^linux-image-6\.[0-9.]+(\+deb[0-9]+|-[0-9]+)?-amd64$' |
        cut -d ' ' -f 1 | sort --version-sort | tail -n 1)
    apt-get download "$package"
    dpkg-deb --extract "$package"_*.deb unpacked
    [[ -e unpacked/lib ]] || ln -s usr/lib unpacked/lib
    depmod --basedir unpacked "$(basename unpacked/lib/modules/*)"
    mv unpacked kernel
fi

rm -rf root
mkdir -p root/{bin,modules,host}
cp "$(command -v busybox)" root/bin/
cp "$script" root/script
number=100
modprobe --dirname kernel --set-version "$(basename kernel/lib/modules/*)" --all --show-depends \
    virtio_pci 9pnet_virtio 9p veth bridge 8021q sch_tbf vcan can_raw hsr |
    awk '$1 == "insmod" && !seen[$2]++ { print $2 }' |
    while read -r module; do
        number=$((number + 1))
        xz --decompress --stdout --force "$module" >"root/modules/$number.ko"
    done

cat >root/init <<'INIT'
#!/bin/busybox sh
/bin/busybox --install -s /bin
for module in /modules/*; do insmod "$module"; done
mount -t tmpfs tmpfs /host && cd /host
mkdir project usr proc sys dev run tmp etc var && ln -s ../run var/run && cp /script .
for link in bin sbin lib lib64; do ln -s "usr/$link" "$link"; done
for share in usr project; do mount -t 9p -o trans=virtio,ro,cache=loose,msize=512000 $share $share; done
mount -t proc proc proc && mount -t sysfs sysfs sys && mount -t devtmpfs devtmpfs dev
exec switch_root /host /bin/bash -c 'cd /project; PATH=/usr/sbin:/usr/bin bash /script
    echo "script exited $?"; echo o >/proc/sysrq-trigger; read -t 9'
INIT
chmod +x root/init
(cd root && find . | cpio --create --format newc --quiet) >initrd

share() { echo "local,path=$2,mount_tag=$1,security_model=none,readonly=on,multidevs=remap"; }
timeout 15m qemu-system-x86_64 -accel tcg -cpu max -m 1024 -nographic -no-reboot -nic none \
    -kernel kernel/boot/vmlinuz-* -initrd initrd -append 'console=ttyS0 quiet loglevel=1 panic=-1' \
    -virtfs "$(share usr /usr)" -virtfs "$(share project "$project")" </dev/null | tee console
grep --text --quiet 'script exited 0' console
