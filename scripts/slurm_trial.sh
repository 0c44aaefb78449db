#!/usr/bin/env bash
# Tries the manual's SLURM recipe on a one-node cluster that listens on loopback only.
#
#     apt-get install slurmctld slurmd slurm-client munge
#     pip install dask-jobqueue
#     sudo scripts/slurm_trial.sh .venv/bin/python
#
# slurmd needs root. All the cluster's files are in a temporary folder, and it stops with the script.
set -euo pipefail

python=$(command -v "${1:-python3}")
node=$(hostname -s)
# The daemons listen on the address of the host's name.
if [[ $(getent ahostsv4 "$node") != 127.* ]]; then
  echo "error: $node is not a loopback address, so the cluster would be open to the network" >&2
  exit 2
fi

home=$(mktemp -d)
chmod 755 "$home"
daemons=()
stop() {
  scancel --user "$(id -un)" 2>/dev/null || true
  for _ in {1..20}; do
    [[ -z $(squeue --noheader 2>/dev/null) ]] && break
    sleep 1
  done
  kill "${daemons[@]}" 2>/dev/null || true
  wait
  rm -rf "$home"
}
export SLURM_CONF=$home/slurm.conf
trap stop EXIT

cat > "$SLURM_CONF" <<EOF
ClusterName=trial
SlurmctldHost=$node(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmctldPort=16817
SlurmdPort=16818
AuthInfo=socket=$home/munge.socket
SlurmUser=$(id -un)
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
MailProg=/bin/true
NodeName=$node NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=trial Nodes=$node Default=YES State=UP
EOF

mkdir "$home/state" "$home/spool"
mungekey --create --keyfile "$home/munge.key"
munged --foreground --key-file "$home/munge.key" --socket "$home/munge.socket" \
  --pid-file "$home/munged.pid" --seed-file "$home/munge.seed" 2> "$home/munged.log" &
daemons+=($!)
sleep 1
slurmctld -D > "$home/slurmctld.log" 2>&1 &
daemons+=($!)
slurmd -D -N "$node" > "$home/slurmd.log" 2>&1 &
daemons+=($!)

for _ in {1..30}; do
  state=$(sinfo --noheader --format %T 2>/dev/null || true)
  [[ $state == idle ]] && break
  sleep 1
done
if [[ $state != idle ]]; then
  tail "$home"/*.log >&2
  echo "error: the cluster did not start" >&2
  exit 1
fi

"$python" "$(dirname "$0")/slurm_trial.py" "$home"
