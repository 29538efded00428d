<?xml version="1.0" encoding="UTF-8"?>
<!-- TS 24.282 7.2.2: the MCData client is authorised, and publishes its settings. -->
<scenario name="publish-data-settings">
  <send retrans="500">
    <![CDATA[
      PUBLISH sip:mcdata@[domain] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:[user]@[domain]>;tag=[pid]
      To: <sip:mcdata@[domain]>
      Call-ID: [call_id]
      CSeq: 1 PUBLISH
      P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcdata
      Event: poc-settings
      Expires: 4294967295
      Content-Type: multipart/mixed;boundary=part
      Content-Length: [len]

      --part
      Content-Type: application/vnd.3gpp.mcdata-info+xml

      <mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>
        <mcdata-access-token type="Normal"><mcdataString>token</mcdataString></mcdata-access-token>
        <mcdata-client-id type="Normal"><mcdataString>urn:uuid:[user]-data</mcdataString></mcdata-client-id>
      </mcdata-Params></mcdatainfo>
      --part
      Content-Type: application/poc-settings+xml

      <poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings"><entity id="urn:uuid:[user]-data"/></poc-settings>
      --part--
    ]]>
  </send>
  <recv response="200"/>
</scenario>
