import { partitionName, type RecordBatch, type TopicPartition, type Witness } from "@mongo2yb/common/records";
import { Failure } from "@mongo2yb/common/runtime";

/**
 * Stops if the batch that was read last is no longer what the partition has at that offset. The records that have
 * taken its place would be skipped. `now` is empty if retention has removed the offset, which proves nothing.
 */
export function checkWitness(at: TopicPartition, { offset, checksum }: Witness, [now]: RecordBatch[]): void {
  if (!now?.witness || (now.witness.offset === offset && now.witness.checksum === checksum)) return;
  throw new Failure(
    `Kafka has lost the end of ${partitionName(at)}: offset ${offset}, which was loaded, now holds other records. ` +
      "An unclean leader election or a damaged disk does that. Going on would skip documents.",
    "Set unclean.leader.election.enable=false on the brokers, and copy afresh with `mongo2yb migrate --restart`.",
  );
}
