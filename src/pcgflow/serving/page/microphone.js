// Recording without a codec, and without the filters for speech, which would take a heart for noise.

import { atLowRate } from "./wav.js";

const UNFILTERED = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };
const START_MS = 2000;
const METER_RANGE_DB = 60;
const METER_DECAY = 0.99;

// Made when the page loads, so that recording needs no server.
async function prepare() {
  if (!navigator.mediaDevices) throw new Error("The browser gives the microphone only to https and localhost.");
  const context = new AudioContext();
  await context.audioWorklet.addModule(new URL("capture.js", import.meta.url)).catch(() => {
    throw new Error("The recorder could not be loaded, since the server cannot be reached.");
  });
  return context;
}
let prepared = prepare();
prepared.catch(() => {}); // Only someone who records needs to be told.

async function openMicrophone() {
  return navigator.mediaDevices.getUserMedia({ audio: UNFILTERED }).catch(({ name }) => {
    const causes = { NotAllowedError: "This page may not use the microphone; allow it in the browser.", NotFoundError: "There is no microphone; connect one." };
    throw new Error(causes[name] ?? "The microphone cannot be opened; another program may be using it.");
  });
}

// Firefox leaves a context suspended where there is no output device, and would then record nothing.
async function requireRunning(context) {
  await Promise.race([context.resume(), new Promise((wake) => setTimeout(wake, START_MS))]);
  if (context.state !== "running") throw new Error("The browser does not start its audio; connect headphones or a speaker.");
}

// Returns `stop`, which gives the take's file, and `latest`, which gives that of its last seconds.
// `onSound` is told how many seconds there are, and the level from 0 to 1.
export async function startRecording(onSound) {
  const context = await (prepared = prepared.catch(prepare));
  const stream = await openMicrophone();
  const release = () => {
    stream.getTracks().forEach((track) => track.stop());
    context.suspend();
  };
  try {
    const source = context.createMediaStreamSource(stream);
    await requireRunning(context);
    const capture = new AudioWorkletNode(context, "capture", { numberOfOutputs: 0, channelCount: 1, channelCountMode: "explicit" });
    const blocks = [];
    let [samples, peak] = [0, 0];
    capture.port.onmessage = ({ data }) => {
      blocks.push(data);
      samples += data.length;
      peak = Math.max(METER_DECAY * peak, ...data.map(Math.abs));
      onSound(Math.floor(samples / context.sampleRate), Math.max(0, 1 + (20 * Math.log10(peak)) / METER_RANGE_DB));
    };
    source.connect(capture);
    return {
      latest: (seconds) => atLowRate(blocks.slice(-Math.ceil((seconds * context.sampleRate) / (blocks[0]?.length ?? 1))), context.sampleRate),
      stop() {
        capture.port.onmessage = null;
        source.disconnect();
        release();
        return atLowRate(blocks, context.sampleRate);
      },
    };
  } catch (error) {
    release();
    throw error;
  }
}
