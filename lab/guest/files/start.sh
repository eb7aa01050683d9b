# Runs in the guest at each boot.
set -eux
trap '[ $? = 0 ] || poweroff -f' EXIT
cd /etc/lab

modprobe -a overlay virtio_pci virtio_net
cp containerd.toml /etc/containerd/config.toml
mkdir -p /etc/cni/net.d
cp pods.conflist /etc/cni/net.d/
systemctl start containerd
# disks.py says why an image's files are mounted and not imported.
for image in *.image; do
    disk=${image%.image}
    ctr --namespace k8s.io images import "$image"
    mount -o ro "/dev/$disk" "$(dirname /var/lib/containerd/*.overlayfs/snapshots/*/fs/"$disk")"
done

ip link set eth0 up
ip address add 10.96.0.15/24 dev eth0
ip route add default via 10.96.0.2
systemd-run --unit=proxy tinyproxy -d -c /etc/lab/proxy.conf
systemd-run --unit=kubelet --property=StandardOutput=tty --property=TTYPath=/dev/ttyS0 \
    kubelet --config=/etc/lab/kubelet.json --kubeconfig=/etc/lab/kubeconfig --node-ip=10.96.0.15
