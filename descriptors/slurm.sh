#!/usr/bin/env bash
# Submit the participants as a job array, and the group level to follow once all have succeeded.
#
#   descriptors/slurm.sh BIDS_DIR OUTPUT_DIR [flags for both levels]
#
# IMAGE      an Apptainer image; without it, the bids-recog on the PATH runs
# CPUS, MEM  for each job (4 and 8G); TIME is its limit (1:00:00)
# sbatch reads its own settings too, such as SBATCH_PARTITION and SBATCH_ACCOUNT.
set -euo pipefail

if [ $# -lt 2 ] || [ ! -d "$1" ]; then
  echo "usage: $0 BIDS_DIR OUTPUT_DIR [flags for both levels]" >&2
  exit 64
fi
bids=$(cd "$1" && pwd)
mkdir -p "$2/logs/slurm"
out=$(cd "$2" && pwd)
shift 2

labels=()
for folder in "$bids"/sub-*/; do
  [ -d "$folder" ] && labels+=("$(basename "$folder")")
done
if [ ${#labels[@]} = 0 ]; then
  echo "$bids has no sub-* folders." >&2
  exit 18
fi

program=(bids-recog)
if [ -n "${IMAGE:-}" ]; then
  runtime=$(command -v apptainer || echo singularity)
  program=("$runtime" run --cleanenv --bind "$bids:$bids:ro" --bind "$out" "$IMAGE")
fi
cpus=${CPUS:-4} memory=${MEM:-8G}

# Words are quoted for the job's shell, so that any path stays one word.
submit() {
  local level=$1 script=$2
  shift 2
  sbatch --parsable --job-name "bids-recog-$level" --cpus-per-task "$cpus" --mem "$memory" \
    --time "${TIME:-1:00:00}" --output "$out/logs/slurm/$level-%j.log" "$@" <<<"#!/usr/bin/env bash
$script"
}
quoted() { printf '%q ' "$@"; }
limits=(--nprocs "$cpus" --mem "$memory" "$@")

array=$(submit participant "labels=($(quoted "${labels[@]}"))
exec $(quoted "${program[@]}" "$bids" "$out" participant "${limits[@]}") --participant-label \"\${labels[SLURM_ARRAY_TASK_ID]}\"" \
  --array "0-$((${#labels[@]} - 1))")
group=$(submit group "exec $(quoted "${program[@]}" "$bids" "$out" group "${limits[@]}")" \
  --dependency "afterok:${array%%;*}" --kill-on-invalid-dep yes)
echo "Submitted ${#labels[@]} participants as job $array, and the group as job $group."
