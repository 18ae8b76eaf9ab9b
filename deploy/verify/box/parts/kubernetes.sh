#!/bin/bash
# The DaemonSet in a cluster of one node. The guest runs the kubelet and containerd. The control plane would be slow
# under emulation, so it runs on this machine's loopback. The images of BusyBox and `pause` are stand-ins.

# shellcheck source=deploy/verify/box/part.sh
. "$(dirname "$0")/../part.sh"
# shellcheck source=deploy/verify/box/stand-ins.sh
. deploy/verify/box/stand-ins.sh
need openssl
processors=2
pause=2
api_port=$(free_port)
forwards+=(-R "127.0.0.1:$api_port:127.0.0.1:$api_port")
# The guest's address on the bridge of its pods.
node_address=10.88.0.1
export KUBECONFIG=$work/kubeconfig KUBECACHEDIR=$work/kubectl

start_control_plane() {
  local etcd secret
  etcd=http://127.0.0.1:$(free_port)
  secret=$(openssl rand -hex 16)
  etcd --data-dir "$work/etcd" --listen-client-urls "$etcd" --advertise-client-urls "$etcd" \
    --listen-peer-urls "http://127.0.0.1:$(free_port)" > "$work/etcd.log" 2>&1 &
  (umask 077 && openssl genrsa -out "$work/accounts.key" && echo "$secret,admin,admin,system:masters" > "$work/tokens")
  kube-apiserver --etcd-servers "$etcd" --bind-address 127.0.0.1 --advertise-address 127.0.0.1 --secure-port "$api_port" \
    --endpoint-reconciler-type none --cert-dir "$work/api" --token-auth-file "$work/tokens" --authorization-mode RBAC \
    --allow-privileged --service-cluster-ip-range 10.96.0.0/24 --service-account-issuer box \
    --service-account-{key,signing-key}-file="$work/accounts.key" > "$work/api.log" 2>&1 &
  api=$!
  eventually test -s "$work/api/apiserver.key"
  {
    kubectl config set-cluster box --server "https://127.0.0.1:$api_port" --embed-certs --certificate-authority "$work/api/apiserver.crt"
    kubectl config set-credentials admin --token "$secret"
    kubectl config set-context box --cluster box --user admin --namespace signfleet
    kubectl config use-context box
  } > /dev/null
  eventually kubectl get --raw /readyz
  kube-controller-manager --kubeconfig "$KUBECONFIG" --secure-port 0 --leader-elect=false > "$work/controllers.log" 2>&1 &
  kube-scheduler --kubeconfig "$KUBECONFIG" --secure-port 0 --leader-elect=false > "$work/scheduler.log" 2>&1 &
}

# Without etcd the API server takes a minute to stop.
clean_up() {
  kubectl get events > "$work/events.log"
  kill -KILL "$api"
  save_journal
}

start_node() {
  local name
  put /etc/containerd/config.toml << 'END'
version = 2
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "pause:stand-in"
cni.bin_dir = "/usr/lib/cni"
containerd.runtimes.runc = {runtime_type = "io.containerd.runc.v2", options = {SystemdCgroup = true}}
END
  put /etc/cni/net.d/pods.conf << END
{"cniVersion": "1.0.0", "name": "pods", "type": "bridge", "bridge": "pods", "isDefaultGateway": true,
 "ipam": {"type": "host-local", "subnet": "${node_address%1}0/24"}}
END
  put /root/kubelet.yaml << 'END'
apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
cgroupDriver: systemd
enableServer: false
syncFrequency: 10s
END
  put /root/kubeconfig 600 < "$KUBECONFIG"
  guest sh -c "ip link add pods type bridge && ip address add $node_address/24 dev pods"
  guest systemctl start containerd
  for name in signfleet busybox pause; do guest ctr --namespace k8s.io images import "/mnt/$name.tar" > /dev/null; done
  # The kubelet would try to pull the tag `latest`.
  name=$(guest ctr --namespace k8s.io images list --quiet | grep /signfleet:latest)
  guest ctr --namespace k8s.io images tag "$name" "${name%latest}checked" > /dev/null
  guest systemd-run --quiet --unit kubelet /mnt/kubelet --config /root/kubelet.yaml --kubeconfig /root/kubeconfig \
    --hostname-override edge-01 --node-ip "$node_address"
  eventually kubectl wait --for condition=Ready node/edge-01
}

# pod_is JQ_TEST
pod_is() { kubectl get pods --output json | holds ".items | length == 1 and (.[0] | $1)"; }
pod_uid() { kubectl get pods --output 'jsonpath={.items[0].metadata.uid}'; }

# The files get the image's name, the broker's address, and time for replies under emulation.
the_manuals_commands_start_a_pod_without_its_adapter() {
  cp -r deploy/kubernetes "$work/kubernetes"
  sed -i 's/newName: .*/newName: signfleet/; s/newTag: .*/newTag: checked/' "$work/kubernetes/kustomization.yaml"
  sed -i "s/broker.example/$node_address/; s/address: 1/&\n    reply_timeout: 3s/" "$work/kubernetes/fleet.yaml"
  printf '%s\n' MQTT_USERNAME=edge "MQTT_PASSWORD=$token" "HTTP_TOKEN=$token" > "$work/secrets.env"
  kubectl create namespace signfleet
  kubectl -n signfleet create secret generic signfleet --from-env-file "$work/secrets.env"
  kubectl label node edge-01 signfleet=agent
  kubectl apply -k "$work/kubernetes"
  eventually pod_is '.status.containerStatuses[0].ready'
  eventually lobby_is_down "no such device"
  status_says '(.agents | keys) == ["edge-01"] and (.signs | keys) == ["lobby"]'
}

it_finds_the_adapter_when_it_comes() {
  install_udev_rule
  plug SIGN
  lobby_takes "In a pod"
}

a_changed_inventory_applies_without_a_restart() {
  local uid
  uid=$(pod_uid)
  echo '  added: {agent: edge-01, protocol: ncomm, port: "virtual://added"}' >> "$work/kubernetes/fleet.yaml"
  kubectl apply -k "$work/kubernetes"
  eventually status_says '.signs.added.availability == "online"'
  pod_is ".metadata.uid == \"$uid\" and .status.containerStatuses[0].restartCount == 0"
}

a_new_pod_has_the_state_of_the_old_one() {
  local uid
  uid=$(pod_uid)
  lobby_takes "From the old pod"
  kubectl rollout restart daemonset/signfleet
  eventually pod_is ".metadata.uid != \"$uid\" and .status.containerStatuses[0].ready"
  unplug SIGN
  replace_sign
  plug SIGN
  eventually sign_shows "From the old pod"
  pod_is '.status.containerStatuses[0].restartCount == 0'
}

find_image
cp "$SIGNFLEET_IMAGE" "$share/signfleet.tar"
from_conda kubernetes kubernetes-server=1.34 kubernetes-client=1.34 etcd=3.4
PATH=$cache/kubernetes/env/bin:$PATH
cp "$cache/kubernetes/env/bin/kubelet" "$share"
stand_in busybox
stand_in pause
start_sign
start_control_plane
boot
mount_share
start_open_broker
start_node
kubectl get nodes --output wide
run_checks \
  the_manuals_commands_start_a_pod_without_its_adapter \
  it_finds_the_adapter_when_it_comes \
  lobby_survives_a_replug \
  a_changed_inventory_applies_without_a_restart \
  a_new_pod_has_the_state_of_the_old_one
