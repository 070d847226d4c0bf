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
const LOW_RATE = 4000;
const sinc = (x) => (x ? Math.sin(Math.PI * x) / (Math.PI * x) : 1);

// A heart has nothing above 1 kHz. At this rate a minute stays under the 1 MB that a proxy takes by default.
export function atLowRate(blocks, rate) {
  const samples = new Float32Array(blocks.reduce((sum, block) => sum + block.length, 0));
  blocks.reduce((place, block) => (samples.set(block, place), place + block.length), 0);
  const step = Math.max(1, Math.ceil(rate / LOW_RATE));
  const reach = REACH * step;
  const weights = Float32Array.from({ length: 2 * reach + 1 }, (_, i) => (sinc((i - reach) / step) * sinc((i - reach) / reach)) / step);
  const kept = Float32Array.from({ length: Math.floor(samples.length / step) }, (_, i) => {
    let sum = 0;
    for (let k = Math.max(0, reach - i * step); k < weights.length; k++) sum += weights[k] * (samples[i * step + k - reach] ?? 0);
    return sum;
  });
  return wav([kept], Math.round(rate / step));
}

// Browsers refuse to play 2 kHz. A windowed sinc fills in the samples between, without adding a whistle.
export function playable(samples, rate) {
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
