// Recording without a codec, and without the filters for speech, which would take a heart for noise.

import { wav } from "./wav.js";

const UNFILTERED = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };

// Returns a function that ends the recording and gives its file. `onSeconds` is told how long it has become.
export async function startRecording(onSeconds) {
  const stream = await navigator.mediaDevices.getUserMedia({ audio: UNFILTERED });
  const context = new AudioContext();
  const blocks = [];
  let samples = 0;
  const release = () => {
    stream.getTracks().forEach((track) => track.stop());
    context.close();
  };
  try {
    await context.audioWorklet.addModule(new URL("capture.js", import.meta.url));
  } catch (error) {
    release();
    throw error;
  }
  const options = { numberOfOutputs: 0, channelCount: 1, channelCountMode: "explicit" };
  const capture = new AudioWorkletNode(context, "capture", options);
  capture.port.onmessage = ({ data }) => {
    blocks.push(data);
    samples += data.length;
    onSeconds(Math.floor(samples / context.sampleRate));
  };
  context.createMediaStreamSource(stream).connect(capture);
  return () => {
    capture.port.onmessage = null;
    release();
    return wav(blocks, context.sampleRate);
  };
}
