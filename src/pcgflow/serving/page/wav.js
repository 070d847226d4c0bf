// Samples as a WAV file of 32-bit floats.

const HEADER_BYTES = 44;
const FLOAT_FORMAT = 3;

export function wav(blocks, rate) {
  const bytes = blocks.reduce((sum, block) => sum + block.byteLength, 0);
  const header = new DataView(new ArrayBuffer(HEADER_BYTES));
  const write = (place, text) => [...text].forEach((letter, i) => header.setUint8(place + i, letter.charCodeAt(0)));
  write(0, "RIFF");
  header.setUint32(4, HEADER_BYTES - 8 + bytes, true);
  write(8, "WAVEfmt ");
  header.setUint32(16, 16, true); // The length of this part.
  header.setUint16(20, FLOAT_FORMAT, true);
  header.setUint16(22, 1, true); // Channels.
  header.setUint32(24, rate, true);
  header.setUint32(28, rate * 4, true); // Bytes a second.
  header.setUint16(32, 4, true); // Bytes a sample.
  header.setUint16(34, 32, true); // Bits a sample.
  write(36, "data");
  header.setUint32(40, bytes, true);
  return new Blob([header, ...blocks], { type: "audio/wav" });
}

const UPSAMPLING = 4;
const REACH = 8;

// Browsers refuse to play 2 kHz. A windowed sinc fills in the samples between, without adding a whistle.
export function playable(samples, rate) {
  const sinc = (x) => (x ? Math.sin(Math.PI * x) / (Math.PI * x) : 1);
  const denser = new Float32Array(samples.length * UPSAMPLING);
  for (let step = 0; step < UPSAMPLING; step++) {
    for (let offset = 1 - REACH; offset <= REACH; offset++) {
      const distance = offset - step / UPSAMPLING;
      const weight = 0.8 * sinc(distance) * sinc(distance / REACH);
      const end = Math.min(samples.length, samples.length - offset);
      for (let i = Math.max(0, -offset); i < end; i++) denser[i * UPSAMPLING + step] += weight * samples[i + offset];
    }
  }
  return wav([denser], rate * UPSAMPLING);
}
