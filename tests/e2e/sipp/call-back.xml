<?xml version="1.0" encoding="UTF-8"?>
<!-- TS 24.379 11.1.5.2 and 11.1.9.2.2: sends [peer] the request or response about a private call that [elements] make. -->
<scenario name="call-back">
  <send retrans="500">
    <![CDATA[
      MESSAGE sip:mcptt@[domain] SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
      Max-Forwards: 70
      From: <sip:[user]@[domain]>;tag=[pid]
      To: <sip:mcptt@[domain]>
      Call-ID: [call_id]
      CSeq: 1 MESSAGE
      Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
      P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
      Content-Type: multipart/mixed;boundary=part
      Content-Length: [len]

      --part
      Content-Type: application/vnd.3gpp.mcptt-info+xml

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0">
        <mcptt-Params><anyExt>[elements]</anyExt></mcptt-Params>
      </mcpttinfo>
      --part
      Content-Type: application/resource-lists+xml
      Content-Disposition: recipient-list

      <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists">
        <list><entry uri="sip:[peer]@[domain]"/></list>
      </resource-lists>
      --part--
    ]]>
  </send>
  <recv response="200"/>
</scenario>
