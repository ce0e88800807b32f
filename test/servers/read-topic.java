import java.io.BufferedWriter;
import java.io.OutputStreamWriter;
import java.io.PrintWriter;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import java.time.Instant;
import java.util.Base64;
import java.util.List;
import java.util.Map;
import java.util.StringJoiner;
import org.apache.kafka.clients.consumer.ConsumerRecord;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.clients.producer.internals.BuiltInPartitioner;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.header.Header;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;

/** Prints each record of a topic as a line of JSON, with bytes in base64. Arguments: brokers, topic. */
class ReadTopic {
  public static void main(String[] args) {
    String topic = args[1];
    Map<String, Object> config = Map.of(
        "bootstrap.servers", args[0],
        "check.crcs", true,
        "allow.auto.create.topics", false,
        "enable.metrics.push", false,
        "fetch.max.wait.ms", 50);
    var bytes = new ByteArrayDeserializer();
    try (var consumer = new KafkaConsumer<>(config, bytes, bytes);
        var out = new PrintWriter(new BufferedWriter(new OutputStreamWriter(System.out)))) {
      List<TopicPartition> partitions =
          consumer.partitionsFor(topic).stream().map(info -> new TopicPartition(topic, info.partition())).toList();
      if (partitions.isEmpty()) throw new IllegalArgumentException("There is no topic " + topic);
      consumer.assign(partitions);
      consumer.seekToBeginning(partitions);
      Map<TopicPartition, Long> ends = consumer.endOffsets(partitions);
      Instant deadline = Instant.now().plusSeconds(90);
      while (partitions.stream().anyMatch(partition -> consumer.position(partition) < ends.get(partition))) {
        if (Instant.now().isAfter(deadline)) throw new IllegalStateException("Never reached the offsets " + ends);
        for (var record : consumer.poll(Duration.ofMillis(200))) out.println(json(record, partitions.size()));
      }
    }
  }

  static String json(ConsumerRecord<byte[], byte[]> record, int partitionCount) {
    var headers = new StringJoiner(",", "[", "]");
    for (Header header : record.headers()) {
      headers.add("[" + base64(header.key().getBytes(StandardCharsets.UTF_8)) + "," + base64(header.value()) + "]");
    }
    Integer chosen = record.key() == null ? null : BuiltInPartitioner.partitionForKey(record.key(), partitionCount);
    return "{\"partition\":" + record.partition() + ",\"offset\":" + record.offset()
        + ",\"key\":" + base64(record.key()) + ",\"value\":" + base64(record.value())
        + ",\"headers\":" + headers + ",\"partitionByJava\":" + chosen + "}";
  }

  static String base64(byte[] bytes) {
    return bytes == null ? "null" : '"' + Base64.getEncoder().encodeToString(bytes) + '"';
  }
}
