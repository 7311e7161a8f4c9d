// node-opcua as a remote-controlled HMI: one JSON order a line on stdin, one answer or notification a line on stdout.
const readline = require("node:readline");

const say = (message) => process.stdout.write(`${JSON.stringify(message)}\n`);
console.log = console.error;

const ua = require("node-opcua-client");
const { OPCUACertificateManager } = require("node-opcua-certificate-manager");

const certificates = new OPCUACertificateManager({
  rootFolder: process.argv[2],
  automaticallyAcceptUnknownCertificate: true,
});
const links = [];

const nodeId = (name) => (name.startsWith("i=") ? name : `ns=2;s=${name}`);
const variant = ([type, value]) => ({
  dataType: ua.DataType[type],
  arrayType: Array.isArray(value) ? ua.VariantArrayType.Array : ua.VariantArrayType.Scalar,
  value: value === "NaN" ? Number.NaN : value,
});

function plain({ statusCode, value: { dataType, value } }) {
  if (Buffer.isBuffer(value)) value = value.toString("base64");
  else if (ArrayBuffer.isView(value)) value = [...value];
  return { status: statusCode.name, type: ua.DataType[dataType], value };
}

async function open(url, policy) {
  const client = ua.OPCUAClient.create({
    clientCertificateManager: certificates,
    securityMode: policy === "None" ? "None" : "SignAndEncrypt",
    securityPolicy: policy,
    endpointMustExist: false,
    connectionStrategy: { maxRetry: 0 },
  });
  await client.connect(url);
  return client;
}

const orders = {
  async endpoints(url) {
    const client = await open(url, "None");
    const endpoints = await client.getEndpoints();
    await client.disconnect();
    return endpoints.map((endpoint) => ({
      mode: ua.MessageSecurityMode[endpoint.securityMode],
      logins: endpoint.userIdentityTokens.map((login) => ua.UserTokenType[login.tokenType]),
      certificate: endpoint.serverCertificate.toString("base64"),
    }));
  },

  async connect(url, policy, password) {
    const client = await open(url, policy);
    try {
      const login = password ? { type: ua.UserTokenType.UserName, userName: "hmi", password } : undefined;
      const session = await client.createSession(login);
      const link = links.push({ client, session }) - 1;
      for (const event of ["close", "connection_lost"]) client.on(event, () => say({ link, lost: true }));
      return link;
    } catch (error) {
      await client.disconnect();
      throw error;
    }
  },

  // A client that is set up by hand, and pays no heed to the endpoints on offer.
  async logInUnencrypted(url, password) {
    const client = await open(url, "None");
    const ask = (request) =>
      new Promise((resolve) => client.performMessageTransaction(request, (error) => resolve(error?.message ?? "Good")));
    const userIdentityToken = password
      ? new ua.UserNameIdentityToken({ policyId: "token", userName: "hmi", password: Buffer.from(password) })
      : new ua.AnonymousIdentityToken({ policyId: "anonymous" });
    await ask(new ua.CreateSessionRequest({ endpointUrl: url }));
    const login = await ask(new ua.ActivateSessionRequest({ userIdentityToken }));
    const read = await ask(new ua.ReadRequest({ nodesToRead: [{ nodeId: nodeId("cam.Gain"), attributeId: 13 }] }));
    await client.disconnect();
    return [login, read];
  },

  async close(link) {
    await links[link].session.close();
    await links[link].client.disconnect();
  },

  async read(link, names, attribute) {
    const items = names.map((name) => ({ nodeId: nodeId(name), attributeId: ua.AttributeIds[attribute] }));
    return (await links[link].session.read(items)).map(plain);
  },

  async write(link, values, attribute) {
    const items = Object.entries(values).map(([name, value]) => ({
      nodeId: nodeId(name),
      attributeId: ua.AttributeIds[attribute],
      value: { value: variant(value) },
    }));
    return (await links[link].session.write(items)).map((status) => status.name);
  },

  async call(link, name, values) {
    const request = { objectId: nodeId(name.split(".")[0]), methodId: nodeId(name), inputArguments: values.map(variant) };
    return (await links[link].session.call(request)).statusCode.name;
  },

  async browse(link, name) {
    const { references } = await links[link].session.browse({
      nodeId: nodeId(name),
      referenceTypeId: "HierarchicalReferences",
      includeSubtypes: true,
      resultMask: 63,
    });
    return (references ?? []).map((reference) => reference.browseName.name);
  },

  async subscribe(link, name, deadband) {
    links[link].subscription ??= await links[link].session.createSubscription2({
      requestedPublishingInterval: 50,
      requestedLifetimeCount: 6000,
      requestedMaxKeepAliveCount: 100,
      publishingEnabled: true,
    });
    const filter = deadband
      ? new ua.DataChangeFilter({ trigger: 1, deadbandType: ua.DeadbandType.Absolute, deadbandValue: deadband })
      : null;
    const target = { nodeId: nodeId(name), attributeId: ua.AttributeIds.Value };
    const item = ua.ClientMonitoredItem.create(links[link].subscription, target, { queueSize: 10, filter });
    item.on("changed", (value) => say({ link, name, ...plain(value) }));
    await new Promise((resolve, reject) => item.on("initialized", resolve).on("err", (why) => reject(new Error(why))));
  },

  async manageNodes(link) {
    const { AddNodesRequest, DeleteNodesRequest } = require("node-opcua-types");
    const requests = [
      new AddNodesRequest({ nodesToAdd: [{ parentNodeId: "i=85", browseName: "extra", nodeClass: 1 }] }),
      new DeleteNodesRequest({ nodesToDelete: [{ nodeId: nodeId("cam.Gain") }] }),
    ];
    const ask = (request) =>
      new Promise((resolve) => links[link].session.performMessageTransaction(request, (e) => resolve(e?.message)));
    return Promise.all(requests.map(ask));
  },
};

readline
  .createInterface({ input: process.stdin })
  .on("line", (line) => {
    const [id, order, ...parameters] = JSON.parse(line);
    orders[order](...parameters).then(
      (result) => say({ id, result }),
      (error) => say({ id, error: error.message }),
    );
  })
  .on("close", () => process.exit());
