#!/bin/busybox sh
# shellcheck shell=dash disable=SC2154 # The kernel turns its command line into variables.
# The guest's first process: prepares the medium, and serves until the power goes. Or it makes way
# for a system on the disk.
set -e
trap 'poweroff -f' EXIT
/bin/busybox --install -s /bin
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
for module in /modules/*; do insmod "$module"; done
ip address add 10.0.2.15/24 dev eth0
ip link set eth0 up

wait_for() {
  until [ -e "$1" ]; do sleep 0.1; done
}

pool=/mnt/cache.pool
case $medium in
  fsdax)
    wait_for /dev/pmem0
    mount -t ext4 -o dax /dev/pmem0 /mnt
    ;;
  devdax)
    pool=/dev/dax0.0
    until [ -e /dev/pmem0 ] || [ -e $pool ]; do sleep 0.1; done
    [ -e $pool ] || ndctl create-namespace --force --reconfig=namespace0.0 --mode=devdax
    wait_for $pool
    ;;
  disk)
    wait_for /dev/vda
    mount -t ext4 /dev/vda /mnt
    ;;
  system)
    wait_for /dev/vda
    mount -t ext4 /dev/vda /mnt
    exec switch_root /mnt /sbin/init
    ;;
esac

if [ -n "$checks" ]; then
  stillcached info $pool
  stillcached check $pool
fi
# shellcheck disable=SC2086 # The flags are several words.
stillcached -u root -l 10.0.2.15 -e $pool $flags
